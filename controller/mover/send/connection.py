"""One stream of a way: a connection, and the thread that reads frames from the disk and sends them on it."""

import contextlib
import math
import select
import socket
import ssl
import threading
import time
from collections import deque
from dataclasses import dataclass, field

from controller.mover.files.visit import Visit
from controller.mover.send.allowance import Allowance, Cut
from controller.mover.send.outgoing import Departures
from controller.mover.send.pacer import Pacer
from controller.mover.totals import Totals
from controller.mover.wire.frames import KEPT, KEPT_SLOWLY, MAGIC, Frame, FrameError, Hello, pack
from controller.mover.wire.sockets import corked, hang_up, limit_unsent
from controller.mover.wire.tls import Identity

LEAST_FRAME_BYTES = 2**14
_ANSWER_SECONDS, _IDLE_SECONDS = 0.01, 1.0
"""How often a waiting thread looks at its socket, with and without answers to come."""
_RECORD_BYTES = 2**14
BYTES_PER_KEY = 2**38
"""Then a new connection brings new keys. RFC 8446, section 5.5, allows 2^24.5 records, about 390 GB."""


@dataclass
class Outflow:
    """What the streams of one way share. It is used under `changed`, whose lock is that of `departures`."""

    departures: Departures
    totals: Totals
    changed: threading.Condition
    allowance: Allowance
    pacer: Pacer = field(default_factory=Pacer)
    tick: int = 0
    top_up: int = 0
    frame_bytes: int = LEAST_FRAME_BYTES
    is_granted: bool = False
    is_timed: bool = False
    """One stream waits for the moment of the next frame. The others sleep until it wakes one of them."""
    answered_at: float = -math.inf
    receiver_is_slow: bool = False
    """Its last answer said that its disk holds it up."""


class Stream:
    """What it leaves unanswered goes back to its transfer, for any stream of any path to send."""

    def __init__(self, flow: Outflow) -> None:
        self.socket: socket.socket | None = None
        self.is_open, self.is_secured = True, False
        self.reading: list[Cut] = []
        self.waits_since: float | None = time.monotonic()
        """For its connection, or for the next answer."""
        self._flow, self._sent_bytes = flow, 0
        self._unanswered: deque[tuple[Cut, float]] = deque()
        self._buffer = memoryview(b"")

    def close(self) -> None:
        """Give up the connection, and all that is on its way."""
        flow = self._flow
        with flow.changed:
            self.is_open, unanswered = False, [cut for cut, _ in self._unanswered]
            flow.pacer.unanswered_bytes -= sum(cut.end - cut.start for cut in unanswered)
            (flow.allowance.refund if flow.is_granted else flow.allowance.put_back)(unanswered + self.reading)
            self._unanswered, self.reading = deque(), []
            flow.changed.notify_all()
        if self.socket:
            hang_up(self.socket)

    def run(self, identity: Identity, hello: Hello, fingerprint: str, raw: socket.socket) -> None:
        """In a thread of its own, until it is closed or fails."""
        raw.sendall(MAGIC + pack(hello))
        with identity.connect(raw, fingerprint) as secured:
            self.is_secured, self.waits_since = True, None
            poller = select.poll()
            poller.register(secured, select.POLLIN | select.POLLOUT)
            while self.is_open and self._sent_bytes < BYTES_PER_KEY:
                # A stream whose window is full takes no frame, so the quicker ones carry more.
                if not (events := poller.poll(0)):
                    with self._flow.changed:
                        self._flow.changed.notify()
                if secured.pending() or (events or poller.poll())[0][1] != select.POLLOUT:
                    self._hear(secured.recv(4096))
                elif frame := self._next_frame():
                    self._send(secured, *frame)

    def _next_frame(self) -> tuple[list[Cut], int, int] | None:
        """Or else wait a while."""
        flow = self._flow
        with flow.changed:
            if not self.is_open:
                return None
            now = time.monotonic()
            seconds = flow.pacer.seconds_to_wait(now) if flow.allowance and not flow.is_timed else math.inf
            if not seconds and (cuts := flow.allowance.cut(flow.frame_bytes)):
                flow.pacer.spend(now, sum(cut.end - cut.start for cut in cuts))
                self.reading = cuts
                flow.changed.notify()
                return cuts, flow.tick, flow.top_up
            if not flow.is_granted:
                self._buffer = memoryview(b"")
            flow.is_timed |= (is_timer := seconds < math.inf)
            flow.changed.wait(min(seconds, self._seconds_until_answer(now)))
            flow.is_timed &= not is_timer
        return None

    def _seconds_until_answer(self, now: float) -> float:
        if not self._unanswered:
            return _IDLE_SECONDS
        quickest = self._flow.pacer.quickest_answer_seconds
        waited = now - self._unanswered[0][1]
        # A little early, or a quicker answer would never be noticed.
        return max(
            _ANSWER_SECONDS, 0.9 * quickest - waited if quickest < _IDLE_SECONDS else 0, min(waited / 8, 0.05)
        )

    def _send(self, secured: ssl.SSLSocket, cuts: list[Cut], tick: int, top_up: int) -> None:
        flow, size_bytes = self._flow, sum(cut.end - cut.start for cut in cuts)
        if not size_bytes <= len(self._buffer) <= 2 * flow.frame_bytes:
            self._buffer = memoryview(bytearray(max(size_bytes, flow.frame_bytes)))
            limit_unsent(secured, len(self._buffer))
        pieces, sent, used, root, buffer = [], [], 0, flow.departures.root, self._buffer
        with (
            Visit(root) if root else contextlib.nullcontext() as visit,
            root.turns.take(len(cuts)) if root else contextlib.nullcontext(),
        ):
            for departure, start, end in cuts:
                if piece := flow.departures.read(visit, departure, start, buffer[used : used + end - start]):
                    pieces.append(piece)
                    sent.append(Cut(departure, start, start + piece.length))
                    used += piece.length
        with flow.changed:
            self.reading, now = [], time.monotonic()
            if not pieces or not self.is_open:
                return
            self._unanswered += [(cut, now) for cut in sent]
            self.waits_since = self.waits_since or now
            flow.pacer.unanswered_bytes += used
            flow.totals.bytes_sent += used
        with corked(secured):
            secured.sendall(pack(Frame(tick, pieces, top_up)))
            secured.sendall(buffer[:used])
        # A short record wears the key as a full one does.
        self._sent_bytes += used + 2 * _RECORD_BYTES

    def _hear(self, answers: bytes) -> None:
        if not answers:
            raise ConnectionError("the connection was closed")
        flow, now = self._flow, time.monotonic()
        with flow.changed:
            if not self.is_open:
                return
            if len(answers) > len(self._unanswered):
                raise FrameError("it answers for pieces that were not sent")
            for answer in answers:
                cut, sent_at = self._unanswered.popleft()
                flow.pacer.unanswered_bytes -= cut.end - cut.start
                if answer not in KEPT + KEPT_SLOWLY:
                    cut.put_back()
            flow.pacer.note_answer(now - sent_at)
            flow.answered_at, flow.receiver_is_slow = now, KEPT_SLOWLY in answers
            self.waits_since = now if self._unanswered else None
