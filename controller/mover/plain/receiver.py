"""Verifies what arrives, and knows how much of each transfer is here."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from controller.mover.files.generated import Key, content
from controller.mover.plain.frames import FrameError, Header, read_header
from controller.mover.totals import Totals
from controller.protocol.grants import Grants, Report

_STRANGERS = 128
_STRANGER_SECONDS = 10.0
_COMPLAINT_SECONDS = 10.0
_IDLE_TICKS = 3
"""After this many without a grant, a transfer is forgotten if the daemon has counted all that is here."""

log = structlog.get_logger()


@dataclass(slots=True)
class _Arrival:
    src: str
    size_bytes: int
    serial: int
    received_bytes: int = 0
    """Without a gap from the first byte."""
    counted_bytes: int = 0
    idle_ticks: int = 0


class Receiver:
    """Takes only transfers that the daemon announced, and after a restart goes on from the daemon's count."""

    def __init__(self, totals: Totals, on_complete: Callable[[], None]) -> None:
        self._totals, self._on_complete = totals, on_complete
        self._arrivals: dict[Key, _Arrival] = {}
        self._unreported: set[Key] = set()
        self._tick = -1
        self._announced = asyncio.Event()
        self._strangers: dict[asyncio.StreamWriter, None] = {}
        """Connections that have brought no valid frame yet, oldest first."""
        self._peers: dict[str, asyncio.StreamWriter] = {}
        self._quiet_until = 0.0

    def expect(self, message: Grants) -> None:
        for key in message.finished:
            self._arrivals.pop(key, None)
        for grant in message.incoming:
            arrival = self._arrivals.get(key := (grant.producer, grant.id))
            identity = grant.src, grant.size, grant.serial
            if arrival is None or (arrival.src, arrival.size_bytes, arrival.serial) != identity:
                arrival = self._arrivals[key] = _Arrival(*identity)
            arrival.received_bytes = max(arrival.received_bytes, grant.received)
            arrival.counted_bytes, arrival.idle_ticks = grant.received, 0
        self._forget_idle()
        # A report may have been lost, so each is repeated once a tick.
        self._unreported = set(self._arrivals)
        self._tick = message.tick
        self._announced.set()
        self._announced.clear()

    def take_reports(self) -> list[Report]:
        keys, self._unreported = self._unreported, set()
        return [Report(*key, self._arrivals[key].received_bytes, self._arrivals[key].serial) for key in keys]

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Hanging up is always safe: the sender starts again from what was counted."""
        if len(self._strangers) >= _STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.close()
        self._strangers[writer] = None
        try:
            # Python 3.11 logs a handler that ends by being cancelled.
            with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
                async with asyncio.timeout(_STRANGER_SECONDS):
                    src = await self._take_frame(reader)
                self._strangers.pop(writer, None)
                # A sender that left in the dark could not say so.
                if replaced := self._peers.get(src):
                    replaced.close()
                self._peers[src] = writer
                while True:
                    await self._take_frame(reader)
        except FrameError as error:
            self._complain(writer, error)
        finally:
            self._strangers.pop(writer, None)
            writer.close()

    def close(self) -> None:
        for writer in (*self._strangers, *self._peers.values()):
            writer.close()

    def _forget_idle(self) -> None:
        for key, arrival in list(self._arrivals.items()):
            if arrival.idle_ticks >= _IDLE_TICKS and arrival.received_bytes == arrival.counted_bytes:
                del self._arrivals[key]
            arrival.idle_ticks += 1

    async def _take_frame(self, reader: asyncio.StreamReader) -> str:
        """Return the node that it is from."""
        header = await read_header(reader)
        arrival = await self._arrival_of(header)
        expected, done = content(header.key, header.offset, header.length), 0
        while done < header.length:
            piece = await reader.read(header.length - done)
            if not piece or self._arrivals.get(header.key) is not arrival:
                raise EOFError
            if not expected.startswith(piece, done):
                self._totals.corrupt_frames += 1
                raise FrameError(f"corrupt bytes in {header.id!r}, after offset {header.offset + done}")
            done += len(piece)
            new_bytes = max(0, header.offset + done - arrival.received_bytes)
            arrival.received_bytes += new_bytes
            self._totals.bytes_verified += new_bytes
            self._totals.bytes_repeated += len(piece) - new_bytes
            self._unreported.add(header.key)
            if new_bytes and arrival.received_bytes == arrival.size_bytes:
                self._on_complete()
        return arrival.src

    async def _arrival_of(self, header: Header) -> _Arrival:
        # The sender may have heard of this tick before us.
        while not self._continues(header) and self._tick < header.tick:
            async with asyncio.timeout(_STRANGER_SECONDS):
                await self._announced.wait()
        if not self._continues(header):
            raise EOFError  # as is usual for the last frames of a cancelled transfer
        arrival = self._arrivals[header.key]
        if header.offset + header.length > arrival.size_bytes:
            raise FrameError(f"bytes past the end of {header.id!r}")
        return arrival

    def _continues(self, header: Header) -> bool:
        arrival = self._arrivals.get(header.key)
        return arrival is not None and header.offset <= arrival.received_bytes

    def _complain(self, writer: asyncio.StreamWriter, error: FrameError) -> None:
        now = asyncio.get_running_loop().time()
        if now >= self._quiet_until:
            self._quiet_until = now + _COMPLAINT_SECONDS
            log.warning("dropped a connection", source=writer.get_extra_info("peername"), cause=str(error))
