"""Requests that have no answer yet: sent in batches, a window at a time, and again until answered."""

import asyncio
import itertools
import secrets
from collections.abc import Callable, Sequence

from controller.protocol.messages import Event, encode_in_parts
from controller.protocol.requests import Request, Status

_BATCH = 500
_WINDOW = 5000
"""More in flight would only wait in the broker, and be sent again while it waits."""
_FIRST_RESEND_SECONDS, _LAST_RESEND_SECONDS = 1.0, 8.0
_LEAST_ROOM_BYTES = 900
_FEW = 100
"""Copies of more requests than this would bury a daemon that is only slow."""


class Ticket:
    """The answers to the requests of one call, in their order."""

    def __init__(self, refs: range, whole: bool) -> None:
        """If they are `whole`, the daemon answers only once it has all. So all are always sent together."""
        self.refs, self.whole = refs, whole
        self.answers: dict[int, Event] = {}
        self.done = asyncio.Event()


class Outbox:
    def __init__(self, publish: Callable[[bytes], bool], room_bytes: int) -> None:
        """`publish` tells whether the message went out."""
        self._publish = publish
        self._room_bytes = self._most_room_bytes = room_bytes
        self._largest_bytes = 0
        self._copies: dict[int, int] = {}
        self._doubted: dict[int, tuple[Request, Event]] = {}
        """A rejection that another copy could overturn. Meanwhile a `status` request takes its place."""
        self._checks: dict[int, int] = {}
        """From the ref of each such `status` request to the ref that it stands in for."""
        self._marker: tuple[Status, list[int]] | None = None
        """A request that follows those of these refs. Once it is answered, the unanswered ones are lost."""
        self._loop = asyncio.get_running_loop()
        # Several clients may share a producer's name, and so see each other's answers.
        self._next_ref = secrets.randbits(52)
        self._unsent: dict[int, tuple[Request, Ticket]] = {}
        self._sent: dict[int, tuple[Request, Ticket]] = {}
        self._due: list[int] = []
        self._batch = _BATCH
        self._resend_seconds = _FIRST_RESEND_SECONDS
        self._timer: asyncio.Handle | None = None
        self._flush_due = False
        self.last_answer_time = self._loop.time()
        self.last_excuse: str | None = None
        """What the daemon said when it last could not decide a request."""

    def post(self, requests: Sequence[Request], whole: bool = False) -> Ticket:
        ticket = Ticket(range(self._next_ref, self._next_ref + len(requests)), whole)
        self._next_ref += len(requests)
        for ref, request in zip(ticket.refs, requests, strict=True):
            request.ref = ref
            self._unsent[ref] = (request, ticket)
        if not requests:
            ticket.done.set()
        self._flush_soon()
        return ticket

    def withdraw(self, ticket: Ticket) -> None:
        if not ticket.done.is_set():
            for ref in ticket.refs:
                self._unsent.pop(ref, None)
                self._forget(ref)
            self._flush_soon()

    def hear(self, events: Sequence[Event]) -> None:
        before = len(self._sent)
        for event in events:
            if event.ref is None:
                if event.code == "too_large" and self._sent:
                    # The daemon refused a whole message: its limits are lower than ours.
                    self._batch, self.last_excuse = max(1, self._batch // 2), event.message
            elif self._marker and event.ref == self._marker[0].ref:
                lost = [self._sent[ref][0] for ref in self._marker[1] if ref in self._sent]
                self._marker = None
                if lost:
                    self.suspect_size()
                    self._send(lost)
            elif (ref := self._checks.get(event.ref, event.ref)) in self._sent:
                if event.code == "unavailable":
                    self.last_excuse = event.message
                elif self._sent[ref][1].whole:
                    self._hear_of_whole(self._sent[ref][1], ref, event)
                elif answer := self._final_answer(ref, event):
                    ticket = self._sent[ref][1]
                    self._forget(ref)
                    ticket.answers[ref] = answer
                    if len(ticket.answers) == len(ticket.refs):
                        ticket.done.set()
        if self._due:
            due, self._due = self._due, []
            self.last_answer_time = self._loop.time()
            self._send([self._sent[ref][0] for ref in due if ref in self._sent])
        if len(self._sent) < before:
            self.last_answer_time, self.last_excuse = self._loop.time(), None
            self._flush_soon()

    def resend(self) -> None:
        self._marker = None
        self._send([request for request, _ in self._sent.values()])

    def suspect_size(self) -> None:
        """A broker that finds a message too large hangs up, or drops it, and does not say why."""
        if self._sent and self._largest_bytes > _LEAST_ROOM_BYTES:
            self._room_bytes = min(self._room_bytes, max(_LEAST_ROOM_BYTES, self._largest_bytes // 4))
        self._largest_bytes = 0

    def close(self) -> None:
        self._unsent.clear()
        self._sent.clear()
        if self._timer is not None:
            self._timer.cancel()

    def _hear_of_whole(self, ticket: Ticket, ref: int, event: Event) -> None:
        if ticket.answers.setdefault(ref, event) is event:
            self.last_answer_time = self._loop.time()
        if len(ticket.answers) == len(ticket.refs):
            for each in ticket.refs:
                self._forget(each)
            ticket.done.set()

    def _final_answer(self, ref: int, event: Event) -> Event | None:
        """A producer's requests are decided in order. So once a later one is answered, no copy is left."""
        request, ticket = self._sent[ref]
        if ref not in self._doubted:
            if (
                not event.code
                or isinstance(request, Status)
                or request.id is None
                or self._copies.get(ref, 0) < 2
            ):
                return event
            self._doubted[ref], self._checks[self._next_ref] = (request, event), ref
            self._sent[ref] = (Status(request.id, self._next_ref), ticket)
            self._next_ref += 1
            self._due.append(ref)
            return None
        if event.ref == ref:
            return None if event.code else event
        original, refusal = self._doubted[ref]
        if event.event == "rejected" or refusal.code == "conflict":
            return refusal
        # A copy may have got through, and its answer been lost. Asking once more tells.
        self._forget(ref)
        self._sent[ref] = (original, ticket)
        self._due.append(ref)
        return None

    def _forget(self, ref: int) -> None:
        entry = self._sent.pop(ref, None)
        self._copies.pop(ref, None)
        if self._doubted.pop(ref, None) and entry:
            del self._checks[entry[0].ref or 0]

    def _flush_soon(self) -> None:
        """Not at once, so that calls made together travel together."""
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        refs = list(itertools.islice(self._unsent, max(0, _WINDOW - len(self._sent))))
        if refs and (last := self._unsent[refs[-1]][1]).whole:
            refs += range(refs[-1] + 1, last.refs.stop)
        for ref in refs:
            self._sent[ref] = self._unsent.pop(ref)
        self._send([self._sent[ref][0] for ref in refs])
        self._set_timer()

    def _set_timer(self) -> None:
        if self._timer is None and self._sent:
            self._timer = self._loop.call_later(self._resend_seconds, self._check, next(iter(self._sent)))

    def _check(self, oldest_ref: int) -> None:
        """Answers come in order, so the oldest request tells whether some were lost."""
        self._timer = None
        if oldest_ref in self._sent:
            self._resend_what_is_lost(self._sent[oldest_ref][0])
            self._resend_seconds = min(2 * self._resend_seconds, _LAST_RESEND_SECONDS)
        else:
            # Slowly, since copies only add to the work of a daemon that is busy.
            self._resend_seconds = max(0.9 * self._resend_seconds, _FIRST_RESEND_SECONDS)
            self._room_bytes = min(self._room_bytes * 5 // 4, self._most_room_bytes)
        self._set_timer()

    def _resend_what_is_lost(self, oldest: Request) -> None:
        if len(self._sent) <= _FEW or oldest.id is None:
            self.suspect_size()
            self.resend()
            return
        if self._marker is None:
            self._marker = Status(oldest.id, self._next_ref), list(self._sent)
            self._next_ref += 1
        self._send([self._marker[0]])

    def _send(self, requests: Sequence[Request]) -> None:
        for start in range(0, len(requests), self._batch):
            batch, sent = requests[start : start + self._batch], False
            for payload in encode_in_parts(batch, self._room_bytes):
                if sent := self._publish(payload):
                    self._largest_bytes = max(self._largest_bytes, len(payload))
            for request in batch if sent else ():
                if request.ref in self._sent:
                    self._copies[request.ref] = self._copies.get(request.ref, 0) + 1
