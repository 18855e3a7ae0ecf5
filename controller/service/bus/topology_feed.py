"""Publishes the topology, which cannot be split: its readers take each message for the whole."""

import asyncio
import contextlib
from collections.abc import Set

from adapters.circuit import Circuit
from controller.config.schema import PACKET_HEADER_BYTES
from controller.mqtt import BusError, backoff
from controller.protocol.messages import Topology, encode
from controller.service.bus.broker_probe import Open, carries
from controller.service.bus.broker_warnings import BrokerWarnings
from controller.service.bus.session import Session


class TopologyFeed:
    """One that is larger than any before goes over a link of its own, where a refusal costs nothing."""

    def __init__(self, notices: BrokerWarnings) -> None:
        self._notices = notices
        self._tick = 0
        self._latest: Set[Circuit] | None = None
        self._published: Set[Circuit] = frozenset()
        self._session: Session | None = None
        self._room_bytes = 0
        self._on_trial = False
        self._pausing_for: str | None = None
        """The cause of the last refusal, until the next try."""
        self._held = asyncio.Event()

    def report(self, tick: int, circuits: Set[Circuit]) -> None:
        if circuits is not self._latest:
            self._tick, self._latest = tick, circuits
            self._publish_or_hold()

    async def run(self, session: Session, open_link: Open) -> None:
        self._session, self._room_bytes = session, session.room_for_payload(session.topics.topology)
        pauses = backoff(2, 60)
        try:
            self._publish_or_hold()
            while await self._held.wait():
                # Whatever the main link still carries must not arrive after this.
                await session.main.drain()
                if self._held.is_set():
                    self._publish_or_hold()
                if not self._held.is_set() or await self._try_alone(session, open_link):
                    pauses = backoff(2, 60)
                else:
                    await asyncio.sleep(next(pauses))
                    self._pausing_for = None
        finally:
            self._session = self._pausing_for = None

    def _publish_or_hold(self) -> None:
        if (session := self._session) is None or self._latest is None:
            return
        busy = self._on_trial or session.backed_up()
        if busy or len(payload := self._encode(self._latest)) > self._room_bytes:
            self._held.set()
            if self._pausing_for and not busy and "topology_refused" not in self._notices.standing:
                # A small one has gone out since the refusal. It must not stand until the next try.
                session.retain(session.topics.topology, b"")
                self._note_refusal(session.topics.topology, payload, self._pausing_for)
        else:
            self._held.clear()
            session.retain(session.topics.topology, payload)
            self._taken(self._latest)

    async def _try_alone(self, session: Session, open_link: Open) -> bool:
        assert self._latest is not None
        topic, circuits, payload = session.topics.topology, self._latest, self._encode(self._latest)
        cause = "it dropped a message of that size"
        self._on_trial = True
        try:
            await session.main.drain()
            async with open_link() as link:
                if await carries(link, session.broker, len(payload) + len("topology") - len("probe")):
                    link.publish(topic, payload, session.broker.takes_retained, insist=True)
                    await link.drain()
                    self._room_bytes = max(self._room_bytes, len(payload))
                    if circuits is self._latest:
                        self._held.clear()
                    self._taken(circuits)
                    return True
        except BusError as error:
            cause = str(error)
        finally:
            self._on_trial = False
        with contextlib.suppress(BusError):
            # If the main link is gone too, the size was not the cause.
            if self._published or "topology_refused" not in self._notices.standing:
                # An empty message removes the retained one, which is no longer true.
                session.retain(topic, b"")
                await session.main.drain()
            self._note_refusal(topic, payload, cause)
            self._pausing_for = cause
        if circuits is not self._latest:
            self._publish_or_hold()
        return False

    def _note_refusal(self, topic: str, payload: bytes, cause: str) -> None:
        self._published = frozenset()
        size = PACKET_HEADER_BYTES + len(topic.encode()) + len(payload)
        self._notices.set(
            "topology_refused",
            f"the topology is not published: it needs a packet of {size:,} bytes, which the broker "
            f"refused ({cause}). Raise the broker's limit, or read /api/v1/state",
        )

    def _taken(self, circuits: Set[Circuit]) -> None:
        self._published = circuits
        self._notices.set("topology_refused", None)

    def _encode(self, circuits: Set[Circuit]) -> bytes:
        lists = (circuits, circuits - self._published, self._published - circuits)
        return encode(Topology(self._tick, *map(_in_order, lists)))


def _in_order(circuits: Set[Circuit]) -> list[Circuit]:
    """For people's sake, as long as there are few enough for anyone to read."""
    return sorted(circuits) if len(circuits) <= 500 else list(circuits)
