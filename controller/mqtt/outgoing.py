"""The messages of one link, from when they are handed over until the broker confirms them. No I/O."""

import itertools
import math
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

BYTES_PER_MESSAGE = 500
"""What Python needs to hold even an empty message."""

# MQTT has 65,535 packet ids, and a message that has been sent can no longer be replaced.
_WINDOW_MESSAGES = 1000
_WINDOW_BYTES = 4 * 2**20
_MOST_BYTES = 256 * 2**20
_OVERTAKEN_SECONDS = 1.0
_SILENT_SECONDS = 5.0
_TRIES = 6


@dataclass(slots=True)
class _Message:
    topic: str
    payload: bytes
    retain: bool = False
    insist: bool = False
    number: int = 0
    """0 if nobody waits for it."""
    tries: int = 0
    sent_at: float = 0.0
    sent_as: int = 0

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + BYTES_PER_MESSAGE


class Outgoing:
    def __init__(
        self,
        send: Callable[[str, bytes, bool], int],
        forget: Callable[[int], object],
        clock: Callable[[], float],
    ) -> None:
        """`send` returns a packet id, and `forget` frees one whose acknowledgement is given up."""
        self._send, self._forget, self._clock = send, forget, clock
        self._queued: deque[_Message] = deque()
        self._told: OrderedDict[str, tuple[int, list[bytes]]] = OrderedDict()
        self._telling: deque[_Message] = deque()
        self._in_flight: dict[int, _Message] = {}
        self._owed: OrderedDict[int, None] = OrderedDict()
        self._last_retained: dict[str, int] = {}
        self._sendings = itertools.count(1)
        self._in_flight_bytes = self._told_bytes = self._latest_confirmed = self._silences = 0
        self._quiet_since = -math.inf
        self._told_last = False
        self.published = 0
        self.owed_bytes = 0
        """Of the published messages that are not settled."""

    def publish(self, topic: str, payload: bytes, retain: bool, insist: bool) -> None:
        self.published += 1
        message = _Message(topic, payload, retain, insist, self.published)
        self._owed[message.number] = None
        self.owed_bytes += message.size_bytes
        if retain:
            self._last_retained[topic] = message.number
        self._queued.append(message)
        self._fill_window()

    def tell(self, topic: str, payload: bytes, edition: int) -> None:
        waiting_edition, parts = self._told.get(topic, (edition, []))
        if waiting_edition != edition:
            self._told_bytes -= sum(map(len, parts))
            parts = []
        parts.append(payload)
        # The topic keeps its place in line, so each gets its turn however slow the broker is.
        self._told[topic] = (edition, parts)
        self._told_bytes += len(payload)
        self._fill_window()

    def confirm(self, packet_id: int) -> None:
        self._quiet_since, self._silences = self._clock(), 0
        if message := self._land(packet_id):
            self._latest_confirmed = max(self._latest_confirmed, message.sent_as)
            self._settle(message)
            self._fill_window()

    def settled(self, count: int) -> bool:
        """Whether the first `count` published messages are."""
        return next(iter(self._owed), math.inf) > count

    def all_told(self) -> bool:
        """Whether the broker has all that `tell` was given."""
        return not (self._told or self._telling) and all(each.number for each in self._in_flight.values())

    def review(self) -> str | None:
        """Call this each second, to get over lost acknowledgements. Says why the link is of no use, if so."""
        now = self._clock()
        for packet_id, message in list(self._in_flight.items()):
            if message.sent_as < self._latest_confirmed:
                if now - message.sent_at < _OVERTAKEN_SECONDS:
                    break
            elif now - max(message.sent_at, self._quiet_since) < _SILENT_SECONDS:
                break
            else:
                # The broker may only be slow, so it gets one copy at a time.
                self._quiet_since, self._silences = now, self._silences + 1
            if max(message.tries, self._silences) >= _TRIES:
                return f"the broker does not acknowledge a message on {message.topic}"
            self._land(packet_id)
            self._forget(packet_id)
            if self._last_retained[message.topic] == message.number if message.retain else message.insist:
                self._transmit(message)
            else:
                self._settle(message)
        self._fill_window()
        return "the broker does not keep up" if self.owed_bytes + self._told_bytes > _MOST_BYTES else None

    def _fill_window(self) -> None:
        while len(self._in_flight) < _WINDOW_MESSAGES and self._in_flight_bytes < _WINDOW_BYTES:
            # In turn, so that neither answers nor grants can shut the others out.
            self._told_last = bool(self._told or self._telling) and not (self._told_last and self._queued)
            if self._told_last:
                self._transmit(self._next_told())
            elif self._queued:
                self._transmit(self._queued.popleft())
            else:
                return

    def _next_told(self) -> _Message:
        """An edition that is begun is finished, or a long one might never arrive whole."""
        if not self._telling:
            topic, (_, parts) = self._told.popitem(last=False)
            self._told_bytes -= sum(map(len, parts))
            self._telling.extend(_Message(topic, part) for part in parts)
        return self._telling.popleft()

    def _transmit(self, message: _Message) -> None:
        message.tries += 1
        message.sent_at, message.sent_as = self._clock(), next(self._sendings)
        self._in_flight[self._send(message.topic, message.payload, message.retain)] = message
        self._in_flight_bytes += message.size_bytes

    def _land(self, packet_id: int) -> _Message | None:
        if message := self._in_flight.pop(packet_id, None):
            self._in_flight_bytes -= message.size_bytes
        return message

    def _settle(self, message: _Message) -> None:
        if message.number:
            del self._owed[message.number]
            self.owed_bytes -= message.size_bytes
