"""Sends to one peer, over one connection, for as long as every tick has a grant for it."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

import structlog

from controller.config.values import Address
from controller.mover.files.generated import Key
from controller.mover.plain.frames import MAX_FRAME_BYTES, Header, frame
from controller.mover.totals import Totals
from controller.mover.wire.sockets import dial, drop_unsent
from controller.protocol.grants import Grant

_MIN_FRAME_BYTES = 2**14
_FRAMES_PER_TICK = 100
_STALL_TICKS, _STALL_SECONDS = 3, 2.0
_REDIAL_SECONDS = 0.05

log = structlog.get_logger()


class Sender:
    """A new connection starts from what the daemon has counted. The receiver skips what it has already."""

    def __init__(self, name: str, address: Address, totals: Totals) -> None:
        self._address, self._totals = address, totals
        self._log = log.bind(peer=name, address=str(address))
        self._loop = asyncio.get_running_loop()
        self._headers: Iterator[Header] = iter(())
        self._granted = asyncio.Event()
        self._writer: asyncio.StreamWriter | None = None
        self._sent_bytes: dict[Key, int] = {}
        """How far each transfer has been written to this connection."""
        self._counted_bytes: dict[Key, int] = {}
        self._serials: dict[Key, int] = {}
        self._idle_ticks, self._idle_since = 0, self._loop.time()
        self._problem: str | None = None
        self._warned = False

    def grant(self, tick: int, grants: Sequence[Grant]) -> None:
        """What is left of the last tick's grants lapses."""
        counted = {(each.producer, each.id): each.received for each in grants}
        self._watch_for_stall(moved=counted != self._counted_bytes)
        self._counted_bytes = counted
        before, self._serials = self._serials, {(each.producer, each.id): each.serial for each in grants}
        self._sent_bytes = {
            key: sent for key, sent in self._sent_bytes.items() if self._serials.get(key) == before[key]
        }
        self._headers = self._cut(tick, grants)
        self._granted.set()

    async def run(self) -> None:
        while True:
            reader, writer = await asyncio.open_connection(sock=await dial(self._address, self._note))
            writer.transport.set_write_buffer_limits(0)
            self._writer, self._problem, self._sent_bytes = writer, None, {}
            try:
                async with asyncio.TaskGroup() as group:
                    sending = group.create_task(self._send(writer), name=f"send to {self._address}")
                    with contextlib.suppress(OSError):
                        await reader.read(1)
                    sending.cancel()
            finally:
                self._writer = None
                _hang_up(writer)
            self._problem = "the connection was closed"
            await asyncio.sleep(_REDIAL_SECONDS)

    async def _send(self, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            while await self._granted.wait() and not writer.is_closing():
                if (header := next(self._headers, None)) is None:
                    self._granted.clear()
                    continue
                writer.write(frame(header))
                self._sent_bytes[header.key] = header.offset + header.length
                self._totals.bytes_sent += header.length
                await writer.drain()
                # On a fast link `drain` never waits, and new grants would go unheard.
                await asyncio.sleep(0)

    def _cut(self, tick: int, grants: Sequence[Grant]) -> Iterator[Header]:
        """Lazily, since a new connection moves the offsets back."""
        share = sum(each.bytes for each in grants) // _FRAMES_PER_TICK
        frame_bytes = min(max(_MIN_FRAME_BYTES, share), MAX_FRAME_BYTES)
        for grant in grants:
            key, allowed = (grant.producer, grant.id), grant.bytes
            while True:
                offset = max(grant.received, self._sent_bytes.get(key, 0))
                length = min(frame_bytes, allowed, grant.size - offset)
                if length <= 0:
                    break
                allowed -= length
                yield Header(*key, tick, offset, length)

    def _watch_for_stall(self, moved: bool) -> None:
        """A connection can die unnoticed, or be deep in TCP's back-off. A new one cures both."""
        now = self._loop.time()
        self._idle_ticks += 1
        if moved:
            self._warned = False
        elif self._idle_ticks < _STALL_TICKS or now - self._idle_since < _STALL_SECONDS:
            return
        else:
            if not self._warned:
                self._log.warning("nothing arrives; trying on", cause=self._problem or "no answer")
            self._warned = True
            if self._writer is not None:
                _hang_up(self._writer)
        self._idle_ticks, self._idle_since = 0, now

    def _note(self, error: OSError) -> None:
        self._problem = str(error)


def _hang_up(writer: asyncio.StreamWriter) -> None:
    drop_unsent(writer.get_extra_info("socket"))
    writer.transport.abort()
