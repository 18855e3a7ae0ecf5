"""Keeps the daemon connected to the broker."""

import asyncio
import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, TypeAlias

from adapters.circuit import Circuit, Port
from controller.config import Config
from controller.mqtt import BusError, Link, backoff
from controller.protocol.messages import DaemonStatus, Event, Topology, encode
from controller.protocol.topics import Topics
from controller.service.tasks import together
from controller.service.vitals import Part

Connect: TypeAlias = Callable[..., AbstractAsyncContextManager[Link]]
Addressed: TypeAlias = tuple[str, int, Event]
"""The producer, whether it reads JSON, and an event for it."""

_EVENTS_PER_MESSAGE = 1000
_BACKED_UP_BYTES = 8 * 2**20


class Session(NamedTuple):
    """Two links, so that a flood of requests holds up neither our answers nor the movers' reports."""

    requests: Link
    main: Link
    topics: Topics

    def send_events(self, events: Iterable[Addressed]) -> None:
        batches: defaultdict[tuple[str, int], list[Event]] = defaultdict(list)
        for producer, as_json, event in events:
            batches[producer, as_json].append(event)
        for (producer, as_json), batch in batches.items():
            for start in range(0, len(batch), _EVENTS_PER_MESSAGE):
                payload = encode(batch[start : start + _EVENTS_PER_MESSAGE], bool(as_json))
                self.main.publish(self.topics.event(producer), payload)

    async def wait_for_room(self) -> None:
        await self.main.wait_for_room(_BACKED_UP_BYTES)


class Bus:
    def __init__(self, config: Config, connect: Connect, part: Part) -> None:
        self.topics = Topics(config.bus.prefix)
        self.current: Session | None = None
        self._config, self._connect, self._part = config, connect, part
        self._connected = asyncio.Event()
        self._circuits: Set[Circuit] | None = None
        self._retained: dict[str, bytes] = {self.topics.status: encode(DaemonStatus("online"))}

    async def session(self) -> Session:
        """Wait until there is one that still works."""
        while self.current is None or self.current.requests.lost or self.current.main.lost:
            self._connected.clear()
            await self._connected.wait()
        return self.current

    def report_status(self, problems: Sequence[str], dead_ports: Sequence[Port] = ()) -> None:
        self.retain(self.topics.status, encode(DaemonStatus("online", list(problems), list(dead_ports))))

    def report_topology(self, tick: int, circuits: Set[Circuit]) -> None:
        """Publish them if they are not the very set that was given last."""
        if circuits is not self._circuits:
            before, self._circuits = self._circuits or frozenset(), circuits
            listed = (_in_order(each) for each in (circuits, circuits - before, before - circuits))
            self.retain(self.topics.topology, encode(Topology(tick, *listed)))

    def retain(self, topic: str, payload: bytes) -> None:
        """Publish now if it is news, and again after every reconnection."""
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self.tell(topic, payload, retain=True)

    def tell(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """For a message that the next one replaces."""
        if self.current is None:
            return
        if self.current.main.unconfirmed_bytes > 8 * _BACKED_UP_BYTES:
            self.current.main.abort("the broker does not keep up")
        self.current.main.publish(topic, payload, retain)

    async def run(self) -> None:
        pauses = backoff(0.1, 2)
        while True:
            try:
                await self._hold_session()
            except BusError as error:
                if self._part.problem is None:
                    pauses = backoff(0.1, 2)
                self._part.fails(f"{self._config.bus.broker}: {error}")
            await asyncio.sleep(next(pauses))

    async def _hold_session(self) -> None:
        bus, topics = self._config.bus, self.topics
        # Every leader uses the same names, and so takes over the queue and puts out the leader before it.
        name = bus.client_id or f"lightloom{hashlib.sha256(bus.prefix.encode()).hexdigest()[:10]}"
        reports = [topics.progress("+")] if self._config.scheduler.progress == "reported" else []
        will = (topics.status, encode(DaemonStatus("offline")))
        async with (
            self._connect(bus, reports, identifier=f"{name}out", will=will) as main,
            self._connect(bus, [topics.request("+")], identifier=f"{name}in", durable=True) as requests,
        ):
            for topic, payload in self._retained.items():
                main.publish(topic, payload, retain=True)
            self.current = Session(requests, main, topics)
            self._connected.set()
            self._part.works()
            try:
                await together(main=main.wait_until_lost(), requests=requests.wait_until_lost())
            finally:
                self.current = None


def _in_order(circuits: Set[Circuit]) -> list[Circuit]:
    """For people's sake, as long as there are few enough for anyone to read."""
    return sorted(circuits) if len(circuits) <= 500 else list(circuits)
