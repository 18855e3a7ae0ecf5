"""Lets a connection decrypt the next part of a long file while the last one is written."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.receive.incoming import Inbound
from controller.mover.receive.transfer import Arrival
from controller.mover.wire.frames import MAX_FRAME_BYTES, Piece

_LARGE_BYTES = 2**19
"""Less than this is written at once, which is quicker than waking a thread."""
_SHARED_BUFFERS, _OWN_BUFFER_BYTES = 32, 2**16


class Buffers:
    """The large ones, which all connections share. Each is made when it is first needed."""

    def __init__(self) -> None:
        self._free: list[memoryview | None] = [None] * _SHARED_BUFFERS

    def borrow(self) -> memoryview | None:
        try:
            return self._free.pop() or memoryview(bytearray(MAX_FRAME_BYTES))
        except IndexError:
            return None

    def give_back(self, buffer: memoryview) -> None:
        self._free.append(buffer)


class Writer:
    """Fill a `buffer`, and `write` it before leaving that block. Parts are written in order."""

    def __init__(self, inbound: Inbound, buffers: Buffers) -> None:
        self._inbound, self._buffers = inbound, buffers
        self._own = memoryview(bytearray(_OWN_BUFFER_BYTES))
        self._borrowed: memoryview | None = None
        self._thread = ThreadPoolExecutor(1, "writer")
        self._last: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._give_back()
        self._wait()

    def buffer(self, size_bytes: int) -> memoryview:
        """It may be smaller."""
        if size_bytes > _OWN_BUFFER_BYTES and self._borrowed is None:
            self._borrowed = self._buffers.borrow()
        return (self._borrowed or self._own)[:size_bytes]

    @contextlib.contextmanager
    def frame(self) -> Iterator[None]:
        """An idle connection holds no large buffer."""
        yield
        self._give_back()

    def write(
        self, visit: Visit | None, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        self._wait()
        if visit and arrival.destination and self._borrowed and len(data) >= _LARGE_BYTES:
            borrowed, self._borrowed = self._borrowed, None
            self._last = self._thread.submit(self._write_behind, visit.root, arrival, piece, offset, data)
            self._last.add_done_callback(lambda _: self._buffers.give_back(borrowed))
        else:
            self._inbound.take(visit, arrival, piece, offset, data)

    def _write_behind(
        self, root: Root, arrival: Arrival, piece: Piece, offset: int, data: memoryview
    ) -> None:
        with Visit(root) as visit:
            self._inbound.take(visit, arrival, piece, offset, data)

    def _give_back(self) -> None:
        if self._borrowed:
            self._buffers.give_back(self._borrowed)
            self._borrowed = None

    def _wait(self) -> None:
        last, self._last = self._last, None
        if last:
            last.result()
