"""Keeps as many streams as one way needs: warm between its grants, and replaced when they die."""

import asyncio
import contextlib
import functools
import math
import os
import socket
import ssl
import statistics
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import structlog

from controller.mover.send.allowance import Allowance
from controller.mover.send.connection import LEAST_FRAME_BYTES, Outflow, Stream
from controller.mover.send.outgoing import STALL_SECONDS, STALL_TICKS, Departures
from controller.mover.send.ways import Way
from controller.mover.totals import Totals
from controller.mover.wire.dialler import Dialler
from controller.mover.wire.frames import MAX_FRAME_BYTES, FrameError, Hello
from controller.mover.wire.threads import serve_in_thread
from controller.mover.wire.tls import Identity
from controller.mover.wire.windows import Window, health_of, streams_for
from controller.protocol import paths
from controller.protocol.grants import Grant
from controller.protocol.instances import instance_id
from controller.protocol.paths import Pace, PeerNote
from controller.units import format_size

_WATCH_SECONDS = 0.05
_SAMPLES = 40
_FRAMES_SECONDS = 0.02
"""One frame on each stream takes this long in all. A more urgent transfer waits no longer."""
_FRAMES_PER_TICK = 100
"""If the daemon does not say how fast the path is."""
_LAST_ANSWER_SECONDS = 0.1
"""Beyond its round trips, how long a way without a grant waits for an answer."""
_LONE_STALL_SECONDS, _SLOW_DISK_SECONDS = 10.0, 60.0
_DEAD_TIMEOUTS = 2

log = structlog.get_logger()


@dataclass(frozen=True)
class Means:
    """What all the senders of a mover work with."""

    identity: Identity
    dialler: Dialler
    departures: Departures
    totals: Totals
    window: Window
    fixed_streams: int | None


class Sender:
    def __init__(self, way: Way, means: Means) -> None:
        self.streams_wanted = 1
        self.granted_at, self.granted_in_tick = time.monotonic(), 0
        self._way, self._means = way, means
        self._log = log.bind(peer=way.nodes[-1], address=str(way.first_hop.address))
        changed = threading.Condition(means.departures.lock)
        self._flow = Outflow(means.departures, means.totals, changed, Allowance(means.departures))
        self._streams: dict[int, tuple[Stream, asyncio.Task[None]]] = {}
        self._news = asyncio.Event()
        self._window = min(means.window, way.window or means.window)
        self._granted_bytes, self._most_frame_bytes = 0, MAX_FRAME_BYTES
        self._tick_seconds = self._first_hop_seconds = 0.0
        self._failed_at = self._stalled_at = self._sampled_at = -math.inf
        self._unconnected_seconds = 0.0
        self._waits: deque[str] = deque(maxlen=_SAMPLES)
        self._error = self._short_buffer = ""
        self._has_warned = False

    @property
    def is_granted(self) -> bool:
        return self._flow.is_granted

    @property
    def stream_count(self) -> int:
        return len(self._streams)

    def note(self) -> PeerNote:
        waited_for = statistics.mode(self._waits) if self._waits and self.is_granted else ""
        problem, hop = "", self._way.first_hop
        if self._unconnected_seconds >= STALL_SECONDS:
            where = f"{'the relay ' * hop.is_relay}{hop.node} at {hop.address}"
            problem = f"cannot connect to {where}: {self._error or 'no answer'}"
        short_buffer = self._short_buffer if self.is_granted else ""
        return PeerNote(
            self._way.nodes[-1], waited_for, short_buffer, problem[: paths.MAX_PROBLEM_CHARACTERS]
        )

    def begin_tick(self, tick: int, seconds_left: float) -> None:
        """What is left of the last tick's grants lapses."""
        flow = self._flow
        with flow.changed:
            flow.tick, flow.top_up, flow.is_granted = tick, 0, False
            flow.allowance.renew(())
            flow.pacer.begin_tick(time.monotonic() + seconds_left)
        self._granted_bytes, self._tick_seconds = 0, seconds_left

    def grant(self, top_up: int, shares: Sequence[tuple[Grant, int]], pace: Pace | None) -> None:
        flow, size_bytes = self._flow, sum(size for _, size in shares)
        self._granted_bytes += size_bytes
        self.granted_at, self.granted_in_tick = time.monotonic(), flow.tick
        with flow.changed:
            flow.top_up, flow.is_granted = top_up, True
            flow.allowance.add(shares)
            flow.pacer.allow(self.granted_at, size_bytes, pace)
            self._choose_streams()
            flow.changed.notify_all()
        self._news.set()

    def limit_frames(self, most_bytes: int) -> None:
        self._most_frame_bytes = most_bytes
        self._flow.frame_bytes = min(self._flow.frame_bytes, most_bytes)

    def close(self) -> None:
        with self._flow.changed:
            self._flow.is_granted = False
            self._flow.allowance.renew(())
        for number in list(self._streams):
            self._drop(number)

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as group:
            while True:
                self._news.clear()
                now = time.monotonic()
                self._replace_dead_streams(now)
                seconds: float | None = _WATCH_SECONDS
                if self.is_granted and now < self._flow.pacer.lit_at:
                    seconds = min(_WATCH_SECONDS, self._flow.pacer.lit_at - now)
                elif self.is_granted:
                    self._take_sample(now)
                    self._open_streams(group, now)
                elif not any(stream.waits_since or stream.reading for stream, _ in self._streams.values()):
                    seconds = None
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await self._news.wait()

    def _choose_streams(self) -> None:
        pacer, hops = self._flow.pacer, len(self._way.nodes) - 1
        is_paced = pacer.bytes_per_second < math.inf
        rate = pacer.bytes_per_second if is_paced else self._granted_bytes / max(self._tick_seconds, 0.01)
        # Each hop is a connection of its own.
        seconds = max(self._first_hop_seconds, pacer.round_trip_seconds / hops)
        needed = streams_for(rate, seconds, self._window.size_bytes, self._granted_bytes)
        self.streams_wanted = count = (self._means.fixed_streams or needed) if self._way.takes_streams else 1
        size_bytes = rate * _FRAMES_SECONDS / count if is_paced else self._granted_bytes / _FRAMES_PER_TICK
        self._flow.frame_bytes = int(max(LEAST_FRAME_BYTES, min(size_bytes, self._most_frame_bytes)))
        in_flight_bytes = min(rate * seconds, self._granted_bytes)
        if count * self._window.size_bytes >= in_flight_bytes:
            self._short_buffer = ""
        elif not self._short_buffer:
            self._short_buffer = self._window.setting
            self._log.warning(
                "socket buffers keep this path from its rate",
                streams=count,
                window=format_size(self._window.size_bytes),
                setting=self._window.setting,
                on="this host" if self._window is self._means.window else "the hosts that receive",
                raise_its_maximum_to=self._window.setting_to_fill(in_flight_bytes, count),
            )

    def _open_streams(self, group: asyncio.TaskGroup, now: float) -> None:
        with self._flow.changed:
            if self._flow.allowance.revive():
                self._flow.changed.notify_all()
        if now >= self._failed_at + _WATCH_SECONDS:
            for number in range(1 if self._unconnected_seconds >= STALL_SECONDS else self.streams_wanted):
                if number not in self._streams:
                    stream = Stream(self._flow)
                    task = group.create_task(self._serve(number, stream), name=f"to {self._way.nodes}")
                    self._streams[number] = stream, task

    async def _serve(self, number: int, stream: Stream) -> None:
        way, means = self._way, self._means
        hello = Hello(
            way.nodes, way.ticket, means.identity.certificate, number, instance_id(way.fingerprint), True
        )
        try:
            hop_seconds = self._flow.pacer.round_trip_seconds / (len(way.nodes) - 1)
            stream.socket = await means.dialler.dial(way.first_hop, self._note_error, hop_seconds)
            stream.waits_since = time.monotonic()
            self._first_hop_seconds = health_of(stream.socket).round_trip_seconds
            with self._flow.changed:
                if self.is_granted:
                    self._choose_streams()
            await serve_in_thread(
                stream.socket, functools.partial(stream.run, means.identity, hello, way.fingerprint)
            )
        except (OSError, FrameError) as error:
            self._note_error(error)
            self._failed_at = time.monotonic()
        finally:
            stream.close()
            if self._streams.get(number, (None,))[0] is stream:
                del self._streams[number]

    def _replace_dead_streams(self, now: float) -> None:
        """A connection can die unnoticed, or be deep in TCP's back-off after the dark."""
        flow = self._flow
        if not self.is_granted:
            round_trip = max(flow.pacer.round_trip_seconds, self._first_hop_seconds)
            patience = lone_patience = _LAST_ANSWER_SECONDS + 1.5 * round_trip
        elif flow.receiver_is_slow:
            patience = lone_patience = _SLOW_DISK_SECONDS
        else:
            patience = max(STALL_SECONDS, STALL_TICKS * self._tick_seconds)
            lone_patience = max(patience, _LONE_STALL_SECONDS)
        for number, (stream, _) in list(self._streams.items()):
            if (since := stream.waits_since) is None:
                continue
            if not stream.socket:
                is_dead = not self.is_granted or bool(number and self._unconnected_seconds >= STALL_SECONDS)
            elif now - max(since, flow.answered_at) >= patience or now - since >= lone_patience:
                is_dead = not (stream.reading and self.is_granted)
                if is_dead and self.is_granted and now - flow.answered_at >= patience:
                    self._warn(now)
            else:
                is_dead = health_of(stream.socket).timeouts >= _DEAD_TIMEOUTS
            if is_dead:
                self._drop(number)

    def _take_sample(self, now: float) -> None:
        """Of what the streams are waiting for."""
        if now < self._sampled_at + _WATCH_SECONDS / 2:
            return
        seconds, self._sampled_at = min(now - self._sampled_at, 2 * _WATCH_SECONDS), now
        flow, streams = self._flow, [stream for stream, _ in self._streams.values() if stream.is_secured]
        self._unconnected_seconds = 0.0 if streams else self._unconnected_seconds + seconds
        if self._unconnected_seconds >= STALL_SECONDS:
            self._warn(now)
        if 2 * sum(bool(stream.reading) for stream in streams) > len(streams):
            self._waits.append(paths.SOURCE_DISK)
        elif flow.pacer.unanswered_bytes and flow.receiver_is_slow:
            self._waits.append(paths.DESTINATION_DISK)
        elif flow.pacer.unanswered_bytes or flow.allowance:
            self._waits.append(paths.NETWORK)

    def _warn(self, now: float) -> None:
        if not self._has_warned or self._flow.answered_at > self._stalled_at:
            self._log.warning("nothing arrives; trying on", cause=self._error or "no answer")
        self._has_warned, self._stalled_at = True, now

    def _drop(self, number: int) -> None:
        stream, task = self._streams.pop(number)
        stream.close()
        task.cancel()

    def _note_error(self, error: Exception) -> None:
        self._error = str(error)
        # asyncio words a refusal as "Connect call failed", whatever its cause.
        if (
            isinstance(error, OSError)
            and error.errno
            and not isinstance(error, ssl.SSLError | socket.gaierror)
        ):
            self._error = os.strerror(error.errno)
