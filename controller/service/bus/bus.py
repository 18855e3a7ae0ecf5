"""Keeps the daemon connected to the broker."""

import asyncio
import contextlib
import functools
import hashlib
from collections.abc import Callable, Set
from contextlib import AbstractAsyncContextManager
from typing import TypeAlias

from msgspec.structs import replace

from adapters.circuit import Circuit
from controller.config import Config
from controller.errors import quote
from controller.mqtt import EMPTY_ARRAY, BusError, Delivery, Link, backoff, refusal_to_write
from controller.protocol.messages import DaemonStatus, decode, encode
from controller.protocol.topics import Topics
from controller.service.bus.broker_probe import Findings, Open, splits_at_dots, survey
from controller.service.bus.broker_warnings import BrokerWarnings, status_within
from controller.service.bus.second_daemon import SecondDaemon
from controller.service.bus.session import Session
from controller.service.bus.topology_feed import TopologyFeed
from controller.service.health import Part
from controller.service.tasks import together

Connect: TypeAlias = Callable[..., AbstractAsyncContextManager[Link]]

_UPKEEP_SECONDS = 1.0
_GRANTS_NOTICE_SECONDS = 30.0
_LEAVE_WORD_SECONDS = 2.0
_SECOND_DAEMON = (
    "another daemon with another store leads under this prefix, so both run the same transfers, and each "
    "may push the other off the broker. Stop one, or give them one store.url or two values of bus.prefix"
)


class Bus:
    def __init__(self, config: Config, connect: Connect, part: Part) -> None:
        self.topics = Topics(config.bus.prefix)
        self.current: Session | None = None
        self.notices = BrokerWarnings(self._publish_status)
        self._config, self._connect, self._part = config, connect, part
        # Every leader uses the same names, and so takes over the queue and puts out the leader before it.
        digest = hashlib.sha256(config.bus.prefix.encode()).hexdigest()
        self._client_id = config.bus.client_id or f"lightloom{digest[:10]}"
        self._connected = asyncio.Event()
        self._topology, self._rivals = TopologyFeed(self.notices), SecondDaemon()
        self._reported = DaemonStatus("online")
        self._status: bytes | None = None
        self._status_heard: bytes | None = None
        self._edition = 0
        self._grants_refused_at = 0.0

    async def session(self) -> Session:
        """Wait until there is one that still works."""
        while self.current is None or self.current.requests.lost or self.current.main.lost:
            self._connected.clear()
            await self._connected.wait()
        return self.current

    def side_link(self, suffix: str, subscription: str) -> AbstractAsyncContextManager[Link]:
        """One more connection, whose loss does not end the session."""
        return self._connect(self._config.bus, [subscription], identifier=self._client_id + suffix)

    async def leave_word(self, problem: str) -> None:
        """For a daemon that is off the bus, and knows that no other one leads: tell producers why."""
        status = status_within(self.room_for_payload(self.topics.status), DaemonStatus("offline", [problem]))
        with contextlib.suppress(BusError, TimeoutError):
            async with (
                asyncio.timeout(_LEAVE_WORD_SECONDS),
                self._connect(self._config.bus, [], identifier=f"{self._client_id}why") as link,
            ):
                link.publish(self.topics.status, status, retain=True)
                await link.drain()

    def room_for_payload(self, topic: str) -> int:
        """By the config, or by the broker's own limit if that is lower."""
        return (self.current or self._config.bus).room_for_payload(topic)

    def report_status(self, status: DaemonStatus) -> None:
        """Once a tick, before its grants. It is published if it is news."""
        self._edition += 1
        self._reported = status
        self._publish_status()

    def report_topology(self, tick: int, circuits: Set[Circuit]) -> None:
        """Publish them if they are not the very set that was given last."""
        self._topology.report(tick, circuits)

    def tell(self, topic: str, payload: bytes) -> None:
        """For grants. Those of one tick all go out in order, unless a later tick's find them waiting."""
        if (session := self.current) is None:
            return
        if session.broker.refused_bytes and len(payload) > session.room_for_payload(topic):
            self._grants_refused_at = asyncio.get_running_loop().time()
            self.notices.set("grants_refused", f"grants on {topic} are left out: they overfill a packet")
        else:
            session.main.tell(topic, payload, self._edition)

    async def run(self) -> None:
        pauses = backoff(0.1, 2)
        try:
            while True:
                try:
                    await self._hold_session()
                except BusError as error:
                    rival = self._look_for_rival()
                    if self._part.problem is None and not rival:
                        pauses = backoff(0.1, 2)
                    self._part.fails(f"{self._config.bus.broker}: {_SECOND_DAEMON if rival else error}")
                await asyncio.sleep(next(pauses))
        finally:
            self._rivals.forget()
            self.notices.standing.clear()

    async def _hold_session(self) -> None:
        bus, topics = self._config.bus, self.topics
        name = self._client_id
        reports = [topics.progress("+")] if self._config.scheduler.progress == "reported" else []
        broker = await self._survey(functools.partial(self._connect, bus, [], identifier=f"{name}out"))
        last_words = [f"bus: {_SECOND_DAEMON}"] if self._look_for_rival() else []
        will = (topics.status, encode(DaemonStatus("offline", last_words)))
        async with contextlib.AsyncExitStack() as stack:
            main = await stack.enter_async_context(
                self._connect(
                    bus, reports, identifier=f"{name}out", will=will, retain_will=broker.takes_retained
                )
            )
            if broker.shows_status:
                await main.watch(topics.status, self._hear_status)
            if broker.probe_topic and broker.echoes:
                await main.watch(broker.probe_topic, self._rivals.hear)
            requests = await stack.enter_async_context(
                self._connect(bus, [topics.request("+")], identifier=f"{name}in", durable=True)
            )
            self.current = session = Session(requests, main, topics, broker)
            self._status = self._status_heard = None
            self._publish_status()
            self._connected.set()
            self._part.works()
            try:
                await together(
                    topology=self._topology.run(
                        session, functools.partial(self._connect, bus, [], identifier=f"{name}big")
                    ),
                    upkeep=self._keep_up(session),
                    main=main.wait_until_lost(),
                    requests=requests.wait_until_lost(),
                )
            finally:
                self.current = None

    async def _survey(self, open_link: Open) -> Findings:
        bus, topics, nodes = self._config.bus, self.topics, self._config.nodes
        if bus.url is None:
            return Findings(bus.max_message_bytes, topics.probe, echoes=True)
        # An ACL that does not know the probe topic still lets a login read the grants of its own name.
        spare = [topics.grant(bus.login)] if bus.login and _is_spare(bus.login, self._config) else []
        note, hear = self._rivals.note(), self._rivals.hear
        found = await survey(open_link, topics, [topics.probe, *spare], bus.max_message_bytes, note, hear)
        if (
            (bus.login or bus.cert_file)
            and not found.echoes
            and (refusal := await refusal_to_write(bus, topics.event("lightloom"), EMPTY_ARRAY))
        ):
            raise BusError(refusal)
        too_low = (
            f"the broker refuses a packet of {found.refused_bytes or 0:,} bytes, so messages are cut to "
            f"{found.packet_bytes:,}. Set bus.max_message_size to its limit, for producers and movers too"
        )
        self.notices.set("packet_limit", too_low if found.refused_bytes else None)
        forgetful = (
            "the broker keeps no retained messages, so the status is repeated each second, "
            "and a new subscriber sees the topology only when it changes"
        )
        self.notices.set("no_retain", None if found.keeps_retained else forgetful)
        dotted = [node for node in nodes if "." in node and self._config.scheduler.progress == "reported"]
        splits = dotted and await splits_at_dots(open_link, topics)
        self.notices.set(
            "dotted_names",
            f"the broker takes a dot for a topic level, as RabbitMQ does, so the mover at {quote(dotted[0])} "
            "cannot be heard. Use names without dots"
            if splits
            else None,
        )
        return found

    async def _keep_up(self, session: Session) -> None:
        self._rivals.owes_note = True
        while True:
            if self._rivals.owes_note and session.broker.probe_topic:
                session.retain(session.broker.probe_topic, self._rivals.note())
            self._look_for_rival()
            await asyncio.sleep(_UPKEEP_SECONDS)
            if asyncio.get_running_loop().time() - self._grants_refused_at > _GRANTS_NOTICE_SECONDS:
                self.notices.set("grants_refused", None)
            if not session.broker.keeps_retained or self._status_heard not in (None, self._status):
                self._repeat_status()

    def _look_for_rival(self) -> bool:
        present = self._rivals.present()
        self.notices.set("second_daemon", _SECOND_DAEMON if present else None)
        return present

    def _hear_status(self, delivery: Delivery) -> None:
        """The will of an earlier link can come after our `online`, and would stand for good."""
        if not delivery.retained:
            self._status_heard = delivery.payload
            status = decode(delivery.payload, DaemonStatus)
            if status is None or status.state != "online":
                self._repeat_status()

    def _repeat_status(self) -> None:
        self._status = self._status_heard = None
        self._publish_status()

    def _publish_status(self) -> None:
        if (session := self.current) is None:
            return
        problems = [*self._reported.problems, *(f"bus: {text}" for text in self.notices.standing.values())]
        status = status_within(
            session.room_for_payload(self.topics.status), replace(self._reported, problems=problems)
        )
        if status != self._status:
            self._status, self._status_heard = status, None
            session.retain(self.topics.status, status)


def _is_spare(login: str, config: Config) -> bool:
    """Whether it can end a topic that no mover reads."""
    return login not in config.nodes and login.isprintable() and not set(login) & {*"/+#"}
