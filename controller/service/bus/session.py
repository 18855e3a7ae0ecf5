"""One stay on the broker, and how events are fitted into its packets."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from controller.config.schema import PACKET_HEADER_BYTES
from controller.mqtt import Link
from controller.protocol.messages import Addressed, Event, decode, encode, encode_in_parts
from controller.protocol.topics import Topics
from controller.service.bus.broker_probe import Findings

_EVENTS_PER_MESSAGE = 1000
_BACKED_UP_BYTES = 8 * 2**20
_SHORT_TEXT = 60

log = structlog.get_logger()


class Session(NamedTuple):
    """Two links, so that a flood of requests holds up neither our answers nor the movers' reports."""

    requests: Link
    main: Link
    topics: Topics
    broker: Findings

    def room_for_payload(self, topic: str) -> int:
        return self.broker.packet_bytes - PACKET_HEADER_BYTES - len(topic.encode())

    def retain(self, topic: str, payload: bytes) -> None:
        self.main.publish(topic, payload, self.broker.takes_retained)

    def send_events(self, events: Iterable[Addressed], insist: bool = False) -> None:
        """Insist on those that stay true. A late copy of an answer might not, and its producer asks again."""
        batches: defaultdict[tuple[str, int], list[Event]] = defaultdict(list)
        for producer, as_json, event in events:
            batches[producer, as_json].append(event)
        for (producer, as_json), batch in batches.items():
            topic = self.topics.event(producer)
            for payload in _payloads(batch, self.room_for_payload(topic), bool(as_json)):
                self.main.publish(topic, payload, insist=insist)

    def backed_up(self) -> bool:
        return self.main.unconfirmed_bytes > _BACKED_UP_BYTES

    async def wait_for_room(self) -> None:
        await self.main.wait_for_room(_BACKED_UP_BYTES)


def _payloads(events: Sequence[Event], room_bytes: int, as_json: bool) -> Iterator[bytes]:
    left_out = 0
    for start in range(0, len(events), _EVENTS_PER_MESSAGE):
        for payload in encode_in_parts(events[start : start + _EVENTS_PER_MESSAGE], room_bytes, as_json):
            fitted = payload if len(payload) <= room_bytes else _shortened(payload, room_bytes, as_json)
            if fitted:
                yield fitted
            else:
                left_out += 1
    if left_out:
        log.warning("leaving out events whose id and producer alone overfill a packet", events=left_out)


def _shortened(payload: bytes, room_bytes: int, as_json: bool) -> bytes | None:
    """The one event in `payload` with less text or detail. A rejection can do without its id."""
    event = (decode(payload, list[Event]) or [])[0]
    message, reason = (text and text[:_SHORT_TEXT] for text in (event.message, event.reason))
    short = replace(event, message=message, reason=reason)
    details = ("src", "dst", "src_path", "dst_path", "paths", "rate", "percent", "size", "estimate", "group")
    bare = replace(short, late=event.late and event.late[:_SHORT_TEXT], **dict.fromkeys(details))
    choices = [short, replace(short, id=None) if event.event == "rejected" else bare]
    return next((each for one in choices if len(each := encode([one], as_json)) <= room_bytes), None)
