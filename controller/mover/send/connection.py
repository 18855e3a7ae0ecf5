"""Sends along one path, over one connection, for as long as every tick has a grant on it."""

import asyncio
import contextlib
import functools
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import structlog

from controller.mover.files.visit import Visit
from controller.mover.send.allowance import Allowance, Cut
from controller.mover.send.outgoing import STALL_SECONDS, STALL_TICKS, Departures
from controller.mover.totals import Totals
from controller.mover.wire.frames import KEPT, MAGIC, Frame, FrameError, Hello, pack
from controller.mover.wire.peers import Hop
from controller.mover.wire.relay_probe import RelayProbe
from controller.mover.wire.sockets import corked, hang_up, limit_unsent
from controller.mover.wire.threads import serve_in_thread
from controller.mover.wire.tls import Identity
from controller.protocol.grants import Grant

_MIN_FRAME_BYTES = 2**14
_FRAMES_PER_TICK = 100
_REDIAL_SECONDS = 0.05
_POLL_MILLISECONDS = 10
_RECORD_BYTES = 2**14
BYTES_PER_KEY = 2**38
"""Then a new connection brings new keys. RFC 8446, section 5.5, allows 2^24.5 records, about 390 GB."""

log = structlog.get_logger()


class Way(NamedTuple):
    """When any of this changes, a new connection is needed."""

    hello: Hello
    first_hop: Hop
    fingerprint: str
    """The destination's."""


class _Connection:
    def __init__(self) -> None:
        self.is_open, self.sent_bytes = True, 0
        self.reading: list[Cut] = []
        self.unanswered: deque[Cut] = deque()


class Sender:
    """What a connection leaves unanswered goes back to its transfer, for any path to send."""

    def __init__(self, way: Way, identity: Identity, departures: Departures, totals: Totals) -> None:
        self._way, self._identity, self._departures, self._totals = way, identity, departures, totals
        self._log = log.bind(peer=way.hello.nodes[-1], address=str(way.first_hop.address))
        self._changed = threading.Condition(departures.lock)
        self._allowance = Allowance(departures)
        self._tick, self._frame_bytes = 0, _MIN_FRAME_BYTES
        self._connection: _Connection | None = None
        self._socket: socket.socket | None = None
        self._idle_ticks, self._idle_since = 0, time.monotonic()
        self._problem: str | None = None
        self._warned = False

    def grant(self, tick: int, shares: Iterable[tuple[Grant, int]], most_frame_bytes: int) -> None:
        """What is left of the last tick's grants lapses."""
        with self._changed:
            self._watch_for_stall()
            self._tick = tick
            self._allowance.renew(shares)
            share = self._allowance.size_bytes // _FRAMES_PER_TICK
            self._frame_bytes = min(max(_MIN_FRAME_BYTES, share), most_frame_bytes)
            self._changed.notify_all()

    def abandon(self) -> None:
        """Give up the connection, and all that is on its way."""
        with self._changed:
            if connection := self._connection:
                connection.is_open, self._connection = False, None
                self._allowance.refund([*connection.unanswered, *connection.reading])
                self._changed.notify_all()
        if self._socket:
            hang_up(self._socket)

    async def run(self, reach: RelayProbe) -> None:
        while True:
            self._socket = await reach.dial(self._way.first_hop, self._note)
            self._connection = _Connection()
            try:
                await serve_in_thread(
                    self._socket, functools.partial(self._send_until_closed, self._connection)
                )
            except (OSError, FrameError) as error:
                self._note(error)
            finally:
                self.abandon()
            await asyncio.sleep(_REDIAL_SECONDS)

    def _send_until_closed(self, connection: _Connection, raw: socket.socket) -> None:
        raw.sendall(MAGIC + pack(self._way.hello))
        with self._identity.connect(raw, self._way.fingerprint) as secured:
            answers, buffer = select.poll(), memoryview(b"")
            answers.register(secured, select.POLLIN)
            while connection.is_open and connection.sent_bytes < BYTES_PER_KEY:
                with self._changed:
                    tick, frame_bytes = self._tick, self._frame_bytes
                    cuts = connection.reading = self._allowance.cut(frame_bytes) if connection.is_open else []
                    if not cuts and not connection.unanswered and connection.is_open:
                        self._changed.wait()
                        continue
                if len(buffer) < frame_bytes:
                    buffer = memoryview(bytearray(frame_bytes))
                    limit_unsent(secured, frame_bytes)
                if cuts:
                    self._send(connection, secured, tick, buffer)
                if secured.pending() or answers.poll(0 if cuts else _POLL_MILLISECONDS):
                    self._hear(connection, secured.recv(4096))

    def _send(self, connection: _Connection, secured: ssl.SSLSocket, tick: int, buffer: memoryview) -> None:
        pieces, sent, used, root = [], [], 0, self._departures.root
        with Visit(root) if root else contextlib.nullcontext() as visit:
            for departure, start, end in connection.reading:
                if piece := self._departures.read(visit, departure, start, buffer[used : used + end - start]):
                    pieces.append(piece)
                    sent.append(Cut(departure, start, start + piece.length))
                    used += piece.length
        with self._changed:
            connection.reading = []
            connection.unanswered += sent
        if pieces and connection.is_open:
            with corked(secured):
                secured.sendall(pack(Frame(tick, pieces)))
                secured.sendall(buffer[:used])
            self._totals.bytes_sent += used
            # A short record wears the key as a full one does.
            connection.sent_bytes += used + 2 * _RECORD_BYTES

    def _hear(self, connection: _Connection, answers: bytes) -> None:
        if not answers:
            raise ConnectionError("the connection was closed")
        with self._changed:
            if len(answers) > len(connection.unanswered):
                raise FrameError("it answers for pieces that were not sent")
            for answer in answers:
                cut = connection.unanswered.popleft()
                if answer != KEPT[0]:
                    cut.put_back()
            self._idle_ticks, self._idle_since = 0, time.monotonic()
            self._problem, self._warned = None, False

    def _watch_for_stall(self) -> None:
        """A connection can die unnoticed, or be deep in TCP's back-off. A new one cures both."""
        now, connection = time.monotonic(), self._connection
        self._idle_ticks += 1
        if connection and not (self._allowance or connection.unanswered or connection.reading):
            self._idle_ticks, self._idle_since = 0, now
        elif self._idle_ticks >= STALL_TICKS and now - self._idle_since >= STALL_SECONDS:
            if not self._warned:
                self._log.warning("nothing arrives; trying on", cause=self._problem or "no answer")
            self._idle_ticks, self._idle_since, self._warned = 0, now, True
            if connection and not connection.reading:
                self.abandon()

    def _note(self, error: Exception) -> None:
        self._problem = str(error)
