"""The messages that wait for intake. Producers take turns, and acknowledgements keep their order."""

from collections import OrderedDict, deque
from dataclasses import dataclass

from controller.mqtt import Delivery, Link
from controller.mqtt.outgoing import BYTES_PER_MESSAGE
from controller.protocol.decoding import only_asks
from controller.protocol.topics import sender

_MOST_BYTES = 32 * 2**20
_QUESTION_BYTES = 16 * 2**20


@dataclass(slots=True)
class Waiting:
    delivery: Delivery
    only_asks: bool
    done: bool = False

    @property
    def size_bytes(self) -> int:
        return len(self.delivery.payload) + BYTES_PER_MESSAGE


@dataclass(slots=True)
class _Line:
    messages: deque[Waiting]
    question_bytes: int = 0


class Inbox:
    """A broker sends only so many messages ahead of the acknowledgements, and has one queue for everybody.

    So `status` requests, whose loss costs only a resend, are acknowledged on arrival: that brings out what is
    queued behind them. Anything else stays the broker's to send again until it is committed.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self._lines: OrderedDict[str, _Line] = OrderedDict()
        self._unacknowledged: deque[tuple[int, Waiting | None]] = deque()
        self._held_bytes = self._question_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._lines)

    def read_ahead(self, message_bytes: int) -> list[Delivery]:
        """Take in what has come. Return the `status` messages that found no room."""
        shed = []
        while self._held_bytes < _MOST_BYTES and (delivery := self.link.take()):
            asks = len(delivery.payload) <= message_bytes and only_asks(delivery.payload)
            waiting, producer = Waiting(delivery, asks), sender(delivery.topic)
            self._unacknowledged.append((delivery.packet_id, None if asks else waiting))
            self._held_bytes += BYTES_PER_MESSAGE if asks else waiting.size_bytes + BYTES_PER_MESSAGE
            line = self._lines.setdefault(producer, _Line(deque()))
            if asks:
                full = self._question_bytes > _QUESTION_BYTES
                if full and line.question_bytes * len(self._lines) >= self._question_bytes:
                    shed.append(delivery)
                    continue
                line.question_bytes += waiting.size_bytes
                self._question_bytes += waiting.size_bytes
                self._held_bytes += waiting.size_bytes
            line.messages.append(waiting)
        self.acknowledge()
        return shed

    def take(self) -> Waiting:
        producer, line = self._lines.popitem(last=False)
        waiting = line.messages.popleft()
        if line.messages:
            self._lines[producer] = line
        if waiting.only_asks:
            line.question_bytes -= waiting.size_bytes
            self._question_bytes -= waiting.size_bytes
            self._held_bytes -= waiting.size_bytes
        return waiting

    def acknowledge(self) -> None:
        """As far as the messages are done: MQTT wants acknowledgements in the order of arrival."""
        packet_ids = []
        while self._unacknowledged and ((waiting := self._unacknowledged[0][1]) is None or waiting.done):
            packet_ids.append(self._unacknowledged.popleft()[0])
            self._held_bytes -= BYTES_PER_MESSAGE + (waiting.size_bytes if waiting else 0)
        if packet_ids:
            self.link.acknowledge(packet_ids)
