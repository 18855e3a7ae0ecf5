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
        inbound, began, size_bytes = (
            self._inbound,
            time.monotonic(),
            sum(each.length for each in frame.pieces),
        )
        with Visit(inbound.root) if inbound.root else contextlib.nullcontext() as visit, writer.frame():
            if visit and len(frame.pieces) > 1 and len(buffer := writer.buffer(size_bytes)) == size_bytes:
                answers, seconds = self._take_whole(visit, hello.nodes[0], frame, _fill(secured, buffer))
            else:
                answers, seconds = self._take_in_parts(visit, hello.nodes[0], frame, secured, writer)
        is_slow = seconds > max(_SLOW_WRITE_SECONDS, (time.monotonic() - began) / 2)
        if hello.knows_slowly and (is_slow or (inbound.committer and inbound.committer.is_behind)):
            return answers.replace(KEPT, KEPT_SLOWLY)
        return answers

    def _take_whole(self, visit: Visit, src: str, frame: Frame, data: memoryview) -> tuple[bytes, float]:
        """Return the answers, and how long the writing took."""
        inbound, answers = self._inbound, b""
        with visit.root.turns.take(len(frame.pieces)):
            began = time.monotonic()
            for piece in frame.pieces:
                if arrival := inbound.find(src, frame.tick, piece, frame.top_up):
                    inbound.take(visit, arrival, piece, piece.offset, data[: piece.length])
                data, answers = data[piece.length :], answers + (KEPT if arrival else REFUSED)
        return answers, time.monotonic() - began

    def _take_in_parts(
        self, visit: Visit | None, src: str, frame: Frame, secured: ssl.SSLSocket, writer: Writer
    ) -> tuple[bytes, float]:
        answers, seconds = b"", 0.0
        for piece in frame.pieces:
            arrival = self._inbound.find(src, frame.tick, piece, frame.top_up)
            offset, end = piece.offset, piece.offset + piece.length
            while offset < end:
                data, began = _fill(secured, writer.buffer(end - offset)), time.monotonic()
                if arrival:
                    writer.write(visit, arrival, piece, offset, data)
                offset, seconds = offset + len(data), seconds + time.monotonic() - began
            answers += KEPT if arrival else REFUSED
        return answers, seconds


def _fill(secured: ssl.SSLSocket, buffer: memoryview) -> memoryview:
    done, size = 0, len(buffer)
    while done < size:
        if not (count := secured.recv_into(buffer[done:], size - done)):
            raise EOFError
        done += count
    return buffer
