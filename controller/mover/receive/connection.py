"""Serves the connections that end at this node, each in a thread."""

import contextlib
import functools
import socket
import ssl
import time
from dataclasses import dataclass, field

from controller.mover.files.visit import Visit
from controller.mover.receive.incoming import Inbound
from controller.mover.receive.write_behind import Writer
from controller.mover.wire.frames import KEPT, REFUSED, Frame, Hello, read_frame
from controller.mover.wire.sockets import hang_up
from controller.mover.wire.threads import serve_in_thread
from controller.mover.wire.tls import Identity

_MOST_CONNECTIONS = 1024
_BUFFER_BYTES, _FEW_CONNECTIONS, _SMALL_BUFFER_BYTES = 2**20, 16, 2**15
_HANDSHAKE_SECONDS = 10.0
_IDLE_TICKS, _IDLE_SECONDS = 3, 10.0


@dataclass(eq=False)
class _Connection:
    socket: socket.socket
    stream: tuple[tuple[str, ...], int]
    """Its path, and its number there."""
    is_trusted: bool = False
    idle_ticks: int = 0
    heard: float = field(default_factory=time.monotonic)


class Receiver:
    """Hanging up is always safe: the sender dials again, and repeats what was not answered."""

    def __init__(self, identity: Identity, inbound: Inbound) -> None:
        self._identity, self._inbound = identity, inbound
        self._connections: dict[_Connection, None] = {}
        """Oldest first."""

    async def serve(self, raw: socket.socket, hello: Hello) -> None:
        """For a `hello` with the certificate that its source published."""
        if len(self._connections) >= _MOST_CONNECTIONS:
            self._drop(min(self._connections, key=lambda each: (each.is_trusted, each.heard)))
        connection = _Connection(raw, (hello.nodes, hello.stream))
        self._connections[connection] = None
        buffer_bytes = _BUFFER_BYTES if len(self._connections) <= _FEW_CONNECTIONS else _SMALL_BUFFER_BYTES
        try:
            await serve_in_thread(raw, functools.partial(self._receive, connection, hello, buffer_bytes))
        finally:
            self._connections.pop(connection, None)

    def drop_idle(self) -> None:
        """Once a tick. A sender that left in the dark could not say so."""
        since, newest = time.monotonic() - _IDLE_SECONDS, {}
        for connection in self._connections:
            if connection.is_trusted:
                newest[connection.stream] = connection
        for connection in list(self._connections):
            connection.idle_ticks += 1
            replaced = connection.is_trusted and newest.get(connection.stream, connection) is not connection
            if replaced or (connection.idle_ticks > _IDLE_TICKS and connection.heard < since):
                self._drop(connection)

    def _drop(self, connection: _Connection) -> None:
        del self._connections[connection]
        hang_up(connection.socket)

    def _receive(self, connection: _Connection, hello: Hello, buffer_bytes: int, raw: socket.socket) -> None:
        raw.settimeout(_HANDSHAKE_SECONDS)
        with self._identity.accept(raw, hello.certificate) as secured:
            secured.settimeout(None)
            connection.is_trusted = True
            with Writer(self._inbound, buffer_bytes) as writer:
                while True:
                    frame = read_frame(lambda size: bytes(_fill(secured, memoryview(bytearray(size)))))
                    secured.sendall(self._take(secured, hello.nodes[0], frame, writer))
                    connection.idle_ticks, connection.heard = 0, time.monotonic()
                    self._inbound.wait_for_room()

    def _take(self, secured: ssl.SSLSocket, src: str, frame: Frame, writer: Writer) -> bytes:
        answers, root = [], self._inbound.root
        with Visit(root) if root else contextlib.nullcontext() as visit:
            for piece in frame.pieces:
                arrival, end = self._inbound.find(src, frame.tick, piece), piece.offset + piece.length
                for offset in range(piece.offset, end, len(writer.buffer)):
                    data = _fill(secured, writer.buffer[: end - offset])
                    if arrival:
                        writer.write(visit, arrival, piece, offset, data)
                answers.append(KEPT if arrival else REFUSED)
        return b"".join(answers)


def _fill(secured: ssl.SSLSocket, buffer: memoryview) -> memoryview:
    done, size = 0, len(buffer)
    while done < size:
        if not (count := secured.recv_into(buffer[done:], size - done)):
            raise EOFError
        done += count
    return buffer
