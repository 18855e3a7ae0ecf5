"""Serves the connections that end at this node, each in a thread."""

import contextlib
import functools
import socket
import ssl
import time
from dataclasses import dataclass, field

from controller.mover.files.visit import Visit
from controller.mover.receive.call_backs import Origin
from controller.mover.receive.incoming import Inbound
from controller.mover.receive.write_behind import Buffers, Writer
from controller.mover.wire.frames import KEPT, KEPT_SLOWLY, REFUSED, WARM_SECONDS, Frame, Hello, read_frame
from controller.mover.wire.sockets import hang_up
from controller.mover.wire.threads import serve_in_thread
from controller.mover.wire.tls import Identity, fingerprint
from controller.protocol.instances import instance_id

_MOST_CONNECTIONS = 1024
_HANDSHAKE_SECONDS = 10.0
_IDLE_TICKS, _IDLE_SECONDS = 3, 1.5 * WARM_SECONDS
_SLOW_WRITE_SECONDS = 0.02


@dataclass(eq=False)
class _Connection:
    socket: socket.socket
    origin: Origin
    stream: int
    is_trusted: bool = False
    idle_ticks: int = 0
    heard: float = field(default_factory=time.monotonic)


class Receiver:
    """Hanging up is always safe: the sender dials again, and repeats what was not answered."""

    def __init__(self, identity: Identity, inbound: Inbound) -> None:
        self._identity, self._inbound = identity, inbound
        self._connections: dict[_Connection, None] = {}
        """Oldest first."""
        self._buffers = Buffers()

    async def serve(self, raw: socket.socket, hello: Hello) -> None:
        """For a `hello` with the certificate that its source published."""
        if len(self._connections) >= _MOST_CONNECTIONS:
            self._drop(min(self._connections, key=lambda each: (each.is_trusted, each.heard)))
        connection = _Connection(
            raw, (hello.nodes, instance_id(fingerprint(hello.certificate))), hello.stream
        )
        self._connections[connection] = None
        try:
            await serve_in_thread(raw, functools.partial(self._receive, connection, hello))
        finally:
            self._connections.pop(connection, None)

    def is_connected(self, origin: Origin) -> bool:
        return any(each.origin == origin and each.is_trusted for each in self._connections)

    def drop_idle(self) -> None:
        """Once a tick. A sender that left in the dark could not say so."""
        since, newest = time.monotonic() - _IDLE_SECONDS, {}
        for connection in self._connections:
            if connection.is_trusted:
                newest[connection.origin, connection.stream] = connection
        for connection in list(self._connections):
            connection.idle_ticks += 1
            last = newest.get((connection.origin, connection.stream), connection)
            replaced = connection.is_trusted and last is not connection
            if replaced or (connection.idle_ticks > _IDLE_TICKS and connection.heard < since):
                self._drop(connection)

    def _drop(self, connection: _Connection) -> None:
        del self._connections[connection]
        hang_up(connection.socket)

    def _receive(self, connection: _Connection, hello: Hello, raw: socket.socket) -> None:
        raw.settimeout(_HANDSHAKE_SECONDS)
        with self._identity.accept(raw, hello.certificate) as secured:
            secured.settimeout(None)
            connection.is_trusted = True
            with Writer(self._inbound, self._buffers) as writer:
                while True:
                    frame = read_frame(lambda size: bytes(_fill(secured, memoryview(bytearray(size)))))
                    secured.sendall(self._take(secured, hello, frame, writer))
                    connection.idle_ticks, connection.heard = 0, time.monotonic()
                    self._inbound.wait_for_room()

    def _take(self, secured: ssl.SSLSocket, hello: Hello, frame: Frame, writer: Writer) -> bytes:
        answers, inbound, writing_seconds, began = [], self._inbound, 0.0, time.monotonic()
        with Visit(inbound.root) if inbound.root else contextlib.nullcontext() as visit, writer.frame():
            for piece in frame.pieces:
                arrival = inbound.find(hello.nodes[0], frame.tick, piece, frame.top_up)
                offset, end = piece.offset, piece.offset + piece.length
                while offset < end:
                    data = _fill(secured, writer.buffer(end - offset))
                    if arrival:
                        writing_seconds -= time.monotonic()
                        writer.write(visit, arrival, piece, offset, data)
                        writing_seconds += time.monotonic()
                    offset += len(data)
                answers.append(KEPT if arrival else REFUSED)
        is_slow = writing_seconds > max(_SLOW_WRITE_SECONDS, (time.monotonic() - began) / 2)
        if hello.knows_slowly and (is_slow or (inbound.committer and inbound.committer.is_behind)):
            return b"".join(answers).replace(KEPT, KEPT_SLOWLY)
        return b"".join(answers)


def _fill(secured: ssl.SSLSocket, buffer: memoryview) -> memoryview:
    done, size = 0, len(buffer)
    while done < size:
        if not (count := secured.recv_into(buffer[done:], size - done)):
            raise EOFError
        done += count
    return buffer
