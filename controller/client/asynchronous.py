"""The asyncio client."""

import asyncio
import uuid
from collections.abc import AsyncGenerator, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Self, Unpack

from controller.client.connection import BusSource, resolve_bus
from controller.client.conversation import Conversation, unless_rejected
from controller.client.ordering import ask_in_order
from controller.client.submissions import FilePath, Filter, Submission, as_request
from controller.client.waiting import wait_for_group, wait_for_transfers
from controller.errors import InputError
from controller.names import check_name
from controller.protocol.messages import DaemonStatus, Event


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
        self._daemon = Conversation(self._bus, self.producer, timeout)

    async def __aenter__(self) -> Self:
        await self._daemon.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._daemon.close()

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
        depends_on: Sequence[str] | str | None = None,
    ) -> Event:
        """Return `accepted`, which is the daemon's promise. Without an `id`, a random one is made up."""
        one = Submission(
            src, dst, size, id, weight, release, src_path, dst_path, checksum, overwrite, group, deadline
        )
        return unless_rejected(await self.submit_many([replace(one, depends_on=depends_on)]))

    async def submit_many(
        self, submissions: Iterable[Submission], *, together: bool = False, dry_run: bool = False
    ) -> list[Event]:
        """Return `accepted` or `rejected` for each, in order. A rejection is not raised.

        With `together`, all are accepted or none. With `dry_run`, nothing is submitted, and `would_accept`
        stands for `accepted`. They may depend on each other in any order.
        """
        requests = [as_request(each, dry_run) for each in submissions]
        if not together:
            if any(request["depends_on"] for request in requests):
                return await ask_in_order(self._daemon.ask, requests)
            return await self._daemon.ask(requests)
        if len({request["id"] for request in requests}) < len(requests):
            raise InputError("transfers that are submitted together need different ids")
        batch = {"batch": uuid.uuid4().hex[:16], "batch_size": len(requests)}
        answers = await self._daemon.ask((request | batch for request in requests), whole=True)
        doubted = next((each for each in answers if each.code not in (None, "conflict")), None)
        # A daemon that restarts may accept a copy of what it had rejected. This is decided after every copy.
        if doubted and (await self._daemon.ask([{"op": "status", "id": doubted.id}]))[0].event != "rejected":
            return await self._daemon.ask((request | batch for request in requests), whole=True)
        return answers

    async def status(self, id: str) -> Event:
        return unless_rejected(await self._daemon.ask([{"op": "status", "id": id}]))

    async def cancel(self, id: str) -> Event:
        return unless_rejected(await self._daemon.ask([{"op": "cancel", "id": id}]))

    async def reweight(self, id: str, weight: float) -> Event:
        return unless_rejected(await self._daemon.ask([{"op": "reweight", "id": id, "weight": weight}]))

    async def pause(self, id: str) -> Event:
        return unless_rejected(await self._daemon.ask([{"op": "pause", "id": id}]))

    async def resume(self, id: str) -> Event:
        return unless_rejected(await self._daemon.ask([{"op": "resume", "id": id}]))

    async def cancel_many(self, ids: Iterable[str]) -> list[Event]:
        """Return the answer for each, in order. A rejection is not raised, here or in the next three."""
        return await self._daemon.ask({"op": "cancel", "id": each} for each in ids)

    async def pause_many(self, ids: Iterable[str]) -> list[Event]:
        return await self._daemon.ask({"op": "pause", "id": each} for each in ids)

    async def resume_many(self, ids: Iterable[str]) -> list[Event]:
        return await self._daemon.ask({"op": "resume", "id": each} for each in ids)

    async def reweight_many(self, ids: Iterable[str], weight: float) -> list[Event]:
        return await self._daemon.ask({"op": "reweight", "id": each, "weight": weight} for each in ids)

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
        return await self._daemon.select({"op": "status", "group": group})

    async def groups(self, state: str | None = None) -> AsyncGenerator[Event, None]:
        """The status of each of the producer's groups, oldest first."""
        async for page in self._daemon.pages("list", {"groups": True, "state": state}):
            for entry in page.entries or ():
                yield entry

    async def notify_group(self, group: str) -> Event:
        """Ask for one `group_ended` among the `events`, once the group has no unfinished transfer."""
        return await self._daemon.select({"op": "notify", "group": group})

    async def wait_group(self, group: str) -> Event:
        """Return the group's status once it has no unfinished transfer."""
        return await wait_for_group(self._daemon, group)

    async def wait_all(self, **tests: Unpack[Filter]) -> list[Event]:
        """As `wait_many`, for the transfers that match now."""
        return await self.wait_many([entry.id async for entry in self.list(**tests) if entry.id])

    async def wait(self, id: str) -> Event:
        """Return the transfer's `completed`, `cancelled` or `failed`, however long that takes."""
        return (await self.wait_many([id]))[0]

    async def wait_many(self, ids: Iterable[str]) -> list[Event]:
        """As `wait`, in the order of `ids`. A broker can lose an event, so it also asks now and then."""
        return await wait_for_transfers(self._daemon, list(ids))

    async def events(self) -> AsyncGenerator[Event, None]:
        """Every event for this producer from the first iteration on. One may come twice, or be lost."""
        queue: asyncio.Queue[Sequence[Event]] = asyncio.Queue()
        with self._daemon.listening(queue.put_nowait):
            while True:
                for event in await queue.get():
                    yield event

    async def wait_until_online(self) -> DaemonStatus:
        """Fails after `timeout` if no daemon is on the bus. It sends nothing."""
        return await self._daemon.wait_until_online()

    async def _apply(self, op: str, fields: Mapping[str, object]) -> int:
        return sum([page.count or 0 async for page in self._daemon.pages(op, {**fields, "all": True})])

    # Last, since from here on `list` names this method.
    async def list(self, **tests: Unpack[Filter]) -> AsyncGenerator[Event, None]:
        """The status of each matching transfer, finished or not, in the order of acceptance."""
        async for page in self._daemon.pages("list", tests):
            for entry in page.entries or ():
                yield entry


def known_fault(client: AsyncClient) -> str | None:
    """For the commands. It is no method, because those are public."""
    return client._daemon.known_fault()
