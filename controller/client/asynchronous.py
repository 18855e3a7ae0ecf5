"""The asyncio client."""

import asyncio
import contextlib
import itertools
import os
import uuid
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self, TypeAlias, TypedDict, Unpack

from controller.client.connection import BusSource, Connection, resolve_bus
from controller.client.errors import ClientError, NoAnswerError, RejectedError
from controller.client.outbox import Outbox
from controller.errors import InputError, quote
from controller.mqtt import Delivery
from controller.names import check_name
from controller.protocol.messages import DaemonStatus, Event, decode
from controller.protocol.requests import check_request, rejection
from controller.protocol.selections import MAX_SELECTIONS_PER_MESSAGE
from controller.protocol.topics import Topics

_LONGEST_ID = 512
_POLL_SECONDS = 3.0
_POLL_IDS = 2000
_LEAST_POLL_SECONDS = 0.1
_FINAL = ("completed", "cancelled", "failed")
_FINAL_FIELDS = ("tick", "release", "completion", "flow_time", "code", "message", "late")

FilePath: TypeAlias = str | bytes | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class Submission:
    """One transfer for `submit_many`. The fields are the arguments of `submit`."""

    src: str
    dst: str
    size: int | str
    id: str | None = None
    weight: float = 1.0
    release: float | str | datetime | None = None
    src_path: FilePath | None = None
    dst_path: FilePath | None = None
    checksum: str | None = None
    overwrite: bool = False
    group: str | None = None
    deadline: float | str | datetime | None = None


class Filter(TypedDict, total=False):
    """Picks among the producer's transfers. One must pass every test that is given."""

    state: str | None
    node: str | None
    group: str | None
    id_prefix: str | None
    since: float | str | datetime | None
    until: float | str | datetime | None


class AsyncClient:
    """Use it with `async with`. It reconnects by itself.

    `bus` is a broker's URL, or the `pathlib.Path` of a daemon's config. Beside a URL, `options` are the keys
    of `[bus]`, such as `prefix`, `password` or `ca_file`. `producer` defaults to the login, or else "python".
    A call fails once the daemon has answered nothing for `timeout` seconds; with None it never gives up.
    """

    def __init__(
        self,
        bus: BusSource = None,
        *,
        producer: str | None = None,
        timeout: float | None = 30,
        **options: object,
    ) -> None:
        self._bus = resolve_bus(bus, options)
        try:
            self.producer = check_name(producer or self._bus.login or "python")
        except InputError as error:
            raise InputError(f"producer: {error}") from None
        self._timeout = timeout
        self._topics = Topics(self._bus.prefix)
        subscriptions = [self._topics.event(self.producer), self._topics.status]
        self._connection = Connection(self._bus, subscriptions, self._on_message, self._resume)
        self._listeners: list[Callable[[Sequence[Event]], None]] = []
        self._daemon: DaemonStatus | None = None
        self._online = asyncio.Event()
        self._resumptions = 0
        self._outbox: Outbox | None = None
        self._selections = asyncio.Semaphore(MAX_SELECTIONS_PER_MESSAGE // 2)

    async def __aenter__(self) -> Self:
        self._outbox = Outbox(self._publish, self._bus.room_for_payload(self._topics.request(self.producer)))
        await self._connection.open(self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._opened().close()
        self._outbox = None
        await self._connection.close()

    async def submit(
        self,
        src: str,
        dst: str,
        size: int | str,
        *,
        id: str | None = None,
        weight: float = 1.0,
        release: float | str | datetime | None = None,
        src_path: FilePath | None = None,
        dst_path: FilePath | None = None,
        checksum: str | None = None,
        overwrite: bool = False,
        group: str | None = None,
        deadline: float | str | datetime | None = None,
    ) -> Event:
        """Return `accepted`, which is the daemon's promise. Without an `id`, a random one is made up."""
        one = Submission(
            src, dst, size, id, weight, release, src_path, dst_path, checksum, overwrite, group, deadline
        )
        return _unless_rejected(await self.submit_many([one]))

    async def submit_many(
        self, submissions: Iterable[Submission], *, together: bool = False, dry_run: bool = False
    ) -> list[Event]:
        """Return `accepted` or `rejected` for each, in order. A rejection is not raised.

        With `together`, all are accepted or none. With `dry_run`, nothing is submitted, and `would_accept`
        stands for `accepted`.
        """
        if not together:
            return await self._ask(_request(each, dry_run) for each in submissions)
        requests = [_request(each, dry_run) for each in submissions]
        if len({request["id"] for request in requests}) < len(requests):
            raise InputError("transfers that are submitted together need different ids")
        batch = {"batch": uuid.uuid4().hex[:16], "batch_size": len(requests)}
        answers = await self._ask((request | batch for request in requests), whole=True)
        doubted = next((each for each in answers if each.code not in (None, "conflict")), None)
        # A daemon that restarts may accept a copy of what it had rejected. This is decided after every copy.
        if doubted and (await self._ask([{"op": "status", "id": doubted.id}]))[0].event != "rejected":
            return await self._ask((request | batch for request in requests), whole=True)
        return answers

    async def status(self, id: str) -> Event:
        return _unless_rejected(await self._ask([{"op": "status", "id": id}]))

    async def cancel(self, id: str) -> Event:
        return _unless_rejected(await self._ask([{"op": "cancel", "id": id}]))

    async def reweight(self, id: str, weight: float) -> Event:
        return _unless_rejected(await self._ask([{"op": "reweight", "id": id, "weight": weight}]))

    async def pause(self, id: str) -> Event:
        return _unless_rejected(await self._ask([{"op": "pause", "id": id}]))

    async def resume(self, id: str) -> Event:
        return _unless_rejected(await self._ask([{"op": "resume", "id": id}]))

    async def cancel_many(self, ids: Iterable[str]) -> list[Event]:
        """Return the answer for each, in order. A rejection is not raised, here or in the next three."""
        return await self._ask({"op": "cancel", "id": each} for each in ids)

    async def pause_many(self, ids: Iterable[str]) -> list[Event]:
        return await self._ask({"op": "pause", "id": each} for each in ids)

    async def resume_many(self, ids: Iterable[str]) -> list[Event]:
        return await self._ask({"op": "resume", "id": each} for each in ids)

    async def reweight_many(self, ids: Iterable[str], weight: float) -> list[Event]:
        return await self._ask({"op": "reweight", "id": each, "weight": weight} for each in ids)

    async def cancel_all(self, **tests: Unpack[Filter]) -> int:
        """Return how many transfers were changed, here and in the next three."""
        return await self._apply("cancel", tests)

    async def pause_all(self, **tests: Unpack[Filter]) -> int:
        return await self._apply("pause", tests)

    async def resume_all(self, **tests: Unpack[Filter]) -> int:
        return await self._apply("resume", tests)

    async def reweight_all(self, weight: float, **tests: Unpack[Filter]) -> int:
        return await self._apply("reweight", {**tests, "weight": weight})

    async def group_status(self, group: str) -> Event:
        return await self._select({"op": "status", "group": group})

    async def groups(self, state: str | None = None) -> AsyncGenerator[Event, None]:
        """The status of each of the producer's groups, oldest first."""
        async for page in self._pages("list", {"groups": True, "state": state}):
            for entry in page.entries or ():
                yield entry

    async def wait_group(self, group: str) -> Event:
        """Return the group's status once it has no unfinished transfer."""
        news = asyncio.Event()

        def note(events: Sequence[Event]) -> None:
            if any(event.event in _FINAL for event in events):
                news.set()

        with self._listening(note):
            while (status := await self._select({"op": "status", "group": group}, True)).state not in _FINAL:
                await asyncio.sleep(_LEAST_POLL_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await news.wait()
                news.clear()
        return status

    async def wait_all(self, **tests: Unpack[Filter]) -> list[Event]:
        """As `wait_many`, for the transfers that match now."""
        return await self.wait_many([entry.id async for entry in self.list(**tests) if entry.id])

    async def wait(self, id: str) -> Event:
        """Return the transfer's `completed`, `cancelled` or `failed`, however long that takes."""
        return (await self.wait_many([id]))[0]

    async def wait_many(self, ids: Iterable[str]) -> list[Event]:
        """As `wait`, in the order of `ids`. A broker can lose an event, so it also asks now and then."""
        ids = list(ids)
        waiting, ended, news = dict.fromkeys(ids), dict[str, Event](), asyncio.Event()

        def note(events: Sequence[Event]) -> None:
            for event in events:
                if event.id is not None and event.id in waiting and (event.state or event.event) in _FINAL:
                    del waiting[event.id]
                    kind = event.state or event.event
                    fields = {name: getattr(event, name) for name in _FINAL_FIELDS}
                    ended[event.id] = Event(kind, event.id, remaining=event.remaining or None, **fields)
            if not waiting:
                news.set()

        with self._listening(note):
            asked_all_at = None
            while waiting:
                asked = list(
                    itertools.islice(waiting, _POLL_IDS if asked_all_at == self._resumptions else None)
                )
                asked_all_at = self._resumptions
                for answer in await self._ask(({"op": "status", "id": each} for each in asked), patient=True):
                    if answer.event == "rejected" and answer.id not in ended:
                        raise RejectedError(answer)
                for each in asked:
                    if each in waiting:
                        waiting[each] = waiting.pop(each)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await news.wait()
        return [ended[each] for each in ids]

    async def events(self) -> AsyncGenerator[Event, None]:
        """Every event for this producer from the first iteration on. One may come twice, or be lost."""
        queue: asyncio.Queue[Sequence[Event]] = asyncio.Queue()
        with self._listening(queue.put_nowait):
            while True:
                for event in await queue.get():
                    yield event

    async def wait_until_online(self) -> DaemonStatus:
        """Fails after `timeout` if no daemon is on the bus. It sends nothing."""
        try:
            async with asyncio.timeout(self._timeout):
                while self._daemon is None or not self._online.is_set():
                    await self._online.wait()
                return self._daemon
        except TimeoutError:
            raise NoAnswerError(self._silence()) from None

    async def _apply(self, op: str, fields: Mapping[str, object]) -> int:
        return sum([page.count or 0 async for page in self._pages(op, {**fields, "all": True})])

    async def _pages(self, op: str, fields: Mapping[str, object]) -> AsyncGenerator[Event, None]:
        request = {name: _as_field(value) for name, value in fields.items()}
        after: int | None = 0
        while after is not None:
            page = await self._select({**request, "op": op, "after": after})
            yield page
            after = page.next

    async def _select(self, request: Mapping[str, object], patient: bool = False) -> Event:
        async with self._selections:
            return _unless_rejected(await self._ask([request], patient))

    async def _ask(
        self, items: Iterable[Mapping[str, object]], patient: bool = False, whole: bool = False
    ) -> list[Event]:
        outbox, loop = self._opened(), asyncio.get_running_loop()
        checked = [check_request(item, _LONGEST_ID) for item in items]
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

    def _silence(self) -> str:
        if self._connection.link is None:
            return self._connection.problem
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
    def _listening(self, listener: Callable[[Sequence[Event]], None]) -> Iterator[None]:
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
        self._resumptions += 1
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

    # Last, since from here on `list` names this method.
    async def list(self, **tests: Unpack[Filter]) -> AsyncGenerator[Event, None]:
        """The status of each matching transfer, finished or not, in the order of acceptance."""
        async for page in self._pages("list", tests):
            for entry in page.entries or ():
                yield entry


def _request(submission: Submission, dry_run: bool) -> dict[str, object]:
    return {
        "id": uuid.uuid4().hex[:16] if submission.id is None else submission.id,
        "src": submission.src,
        "dst": submission.dst,
        "size": submission.size,
        "weight": submission.weight,
        "release": _as_field(submission.release),
        "src_path": submission.src_path,
        "dst_path": submission.dst_path,
        "checksum": submission.checksum,
        "overwrite": submission.overwrite or None,
        "group": submission.group,
        "deadline": _as_field(submission.deadline),
        "dry_run": dry_run or None,
    }


def _as_field(value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value


def _unless_rejected(answers: Sequence[Event]) -> Event:
    if answers[0].event == "rejected":
        raise RejectedError(answers[0])
    return answers[0]
