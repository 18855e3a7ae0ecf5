"""One producer's exchange with the daemon: requests until they are answered, and the events that come."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Mapping, Sequence

from controller.client.connection import Connection
from controller.client.errors import ClientError, NoAnswerError, RejectedError
from controller.client.outbox import Outbox
from controller.client.submissions import as_field
from controller.config import BusConfig
from controller.errors import quote
from controller.mqtt import Delivery
from controller.protocol.messages import DaemonStatus, Event, decode
from controller.protocol.requests import check_request, rejection
from controller.protocol.selections import MAX_SELECTIONS_PER_MESSAGE
from controller.protocol.topics import Topics

LONGEST_ID = 512


class Conversation:
    def __init__(self, bus: BusConfig, producer: str, timeout: float | None) -> None:
        self._bus, self.producer = bus, producer
        self._timeout = timeout
        self._topics = Topics(self._bus.prefix)
        subscriptions = [self._topics.event(self.producer), self._topics.status]
        self._connection = Connection(self._bus, subscriptions, self._on_message, self._resume)
        self._listeners: list[Callable[[Sequence[Event]], None]] = []
        self._daemon: DaemonStatus | None = None
        self._online = asyncio.Event()
        self.resumptions = 0
        """How often the link or the daemon has come back. Events may have been lost each time."""
        self._outbox: Outbox | None = None
        self._selections = asyncio.Semaphore(MAX_SELECTIONS_PER_MESSAGE // 2)

    async def open(self) -> None:
        self._outbox = Outbox(self._publish, self._bus.room_for_payload(self._topics.request(self.producer)))
        await self._connection.open(self._timeout)

    async def close(self) -> None:
        self._opened().close()
        self._outbox = None
        await self._connection.close()

    async def wait_until_online(self) -> DaemonStatus:
        try:
            async with asyncio.timeout(self._timeout):
                while self._daemon is None or not self._online.is_set():
                    await self._online.wait()
                return self._daemon
        except TimeoutError:
            raise NoAnswerError(self._silence()) from None

    async def pages(self, op: str, fields: Mapping[str, object]) -> AsyncGenerator[Event, None]:
        request = {name: as_field(value) for name, value in fields.items()}
        after: int | None = 0
        while after is not None:
            page = await self.select({**request, "op": op, "after": after})
            yield page
            after = page.next

    async def select(self, request: Mapping[str, object], patient: bool = False) -> Event:
        async with self._selections:
            return unless_rejected(await self.ask([request], patient))

    async def ask(
        self, items: Iterable[Mapping[str, object]], patient: bool = False, whole: bool = False
    ) -> list[Event]:
        outbox, loop = self._opened(), asyncio.get_running_loop()
        checked = [check_request(item, LONGEST_ID) for item in items]
        if whole and (fault := next((each for each in checked if isinstance(each, Event)), None)):
            why = f"batch: its member {quote(fault.id)} is rejected: {fault.message}"
            return [each if isinstance(each, Event) else rejection("invalid", why, each) for each in checked]
        ticket, started = (
            outbox.post([each for each in checked if not isinstance(each, Event)], whole),
            loop.time(),
        )
        try:
            while not ticket.done.is_set():
                deadline = None
                if self._timeout is not None and not patient:
                    deadline = max(started, outbox.last_answer_time) + self._timeout
                    if loop.time() >= deadline:
                        raise NoAnswerError(outbox.last_excuse or self._silence())
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(deadline):
                        await ticket.done.wait()
        finally:
            outbox.withdraw(ticket)
        answers = (ticket.answers[ref] for ref in ticket.refs)
        return [each if isinstance(each, Event) else next(answers) for each in checked]

    def _opened(self) -> Outbox:
        if self._outbox is None:
            raise ClientError("the client is not open: use it in a `with` or `async with` block")
        return self._outbox

    def known_fault(self) -> str | None:
        """Why no answer can come now, if the broker or the daemon's last status says so."""
        is_away = self._daemon is not None and not self._online.is_set()
        return self._silence() if is_away else self._connection.trouble

    def _silence(self) -> str:
        if trouble := self._connection.trouble:
            return trouble
        where = f"{self._bus.broker} under the prefix {self._bus.prefix!r}"
        if self._online.is_set():
            silence = f"the daemon at {where} does not answer; may the login send as {self.producer!r}?"
            if "." in self.producer:
                silence += (
                    " If the broker is RabbitMQ, which takes a dot for a topic level, use a name without."
                )
            return silence
        if self._daemon is None:
            return f"no daemon is online at {where}, or the broker withholds its status from this login"
        return "; ".join([f"no daemon is online at {where}", *filter(str.isprintable, self._daemon.problems)])

    @contextlib.contextmanager
    def listening(self, listener: Callable[[Sequence[Event]], None]) -> Iterator[None]:
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def _publish(self, payload: bytes) -> bool:
        # While the daemon is known to be away, copies would only pile up in the broker.
        if self._connection.link is not None and (self._daemon is None or self._online.is_set()):
            self._connection.link.publish(self._topics.request(self.producer), payload)
            return True
        return False

    def _resume(self) -> None:
        """The link is new. What it last heard of the daemon no longer counts."""
        self._daemon = None
        self._online.clear()
        self._opened().suspect_size()
        self._resend()

    def _resend(self) -> None:
        self.resumptions += 1
        self._opened().resend()

    def _on_message(self, delivery: Delivery) -> None:
        if self._outbox is None:
            return
        if delivery.topic == self._topics.status:
            was_away = self._daemon is not None and not self._online.is_set()
            self._daemon = decode(delivery.payload, DaemonStatus)
            if self._daemon is None or self._daemon.state != "online":
                self._online.clear()
                return
            self._online.set()
            if was_away:
                self._resend()
        elif delivery.topic == self._topics.event(self.producer):
            events = decode(delivery.payload, list[Event]) or []
            self._outbox.hear(events)
            for listener in self._listeners:
                listener(events)


def unless_rejected(answers: Sequence[Event]) -> Event:
    if answers[0].event == "rejected":
        raise RejectedError(answers[0])
    return answers[0]
