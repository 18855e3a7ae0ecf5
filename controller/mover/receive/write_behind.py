"""Lets a connection decrypt the next part of a long file while the last one is written."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.receive.incoming import Inbound
from controller.mover.receive.transfer import Arrival
from controller.mover.wire.frames import Piece

_LARGE_BYTES = 2**18
"""Less than this is written at once, which is quicker than waking a thread."""


class Writer:
    """Fill `buffer`, then call `write`. Parts are written in order."""

    def __init__(self, inbound: Inbound, buffer_bytes: int) -> None:
        self.buffer = memoryview(bytearray(buffer_bytes))
        self._spare: memoryview | None = None
        self._inbound = inbound
        self._thread = ThreadPoolExecutor(1, "writer")
        self._last: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._wait()

    def write(
        self, visit: Visit | None, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        self._wait()
        if visit and arrival.destination and len(data) >= _LARGE_BYTES:
            self._last = self._thread.submit(self._write_behind, visit.root, arrival, piece, offset, data)
            self.buffer, self._spare = self._spare or memoryview(bytearray(len(self.buffer))), self.buffer
        else:
            self._inbound.take(visit, arrival, piece, offset, data)

    def _write_behind(
        self, root: Root, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        with Visit(root) as visit:
            self._inbound.take(visit, arrival, piece, offset, data)

    def _wait(self) -> None:
        last, self._last = self._last, None
        if last:
            last.result()
