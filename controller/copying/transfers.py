"""The transfers of one copy. Their ids follow from the files, so a second run finds those of the first."""

import asyncio
import contextlib
import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import msgpack

from controller.client import AsyncClient, Event, NoAnswerError, RejectedError, Submission
from controller.copying.planning import Item, Order
from controller.copying.summary import Problem, Summary
from controller.errors import InputError
from controller.filepaths import shown
from controller.protocol.selections import FINISHED

_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 60
_CURED_BY_STARTING_OVER = ("partial_lost", "checksum_mismatch")


def group_of(order: Order) -> str:
    return f"copy-{_digest(order.source, order.target)[:10]}"


class Transfers:
    def __init__(self, client: AsyncClient, order: Order, summary: Summary) -> None:
        self._client, self._order, self._summary = client, order, summary
        self._attempts: dict[str, int] = {}
        """The last of each file, by the first part of its id."""
        self._earlier: set[str] = set()
        """The ids that were unfinished when this run began."""
        self._pending: dict[str, Item] = {}
        self._again: list[Item] = []
        self._repeated: set[Item] = set()
        self._news = asyncio.Event()
        self._undelivered_bytes = 0
        """Of the group's failed and cancelled transfers. The daemon counts them as remaining."""

    async def recall(self) -> None:
        """Before the destination is looked at, so that a file that arrives meanwhile is not sent twice."""
        unpromised = 0
        async for entry in self._client.list(group=self._summary.group):
            stem, _, attempt = (entry.id or "").rpartition("-")
            if attempt.isdecimal():
                self._attempts[stem] = max(self._attempts.get(stem, 0), int(attempt))
                if entry.id and entry.state not in FINISHED:
                    self._earlier.add(entry.id)
                    unpromised += not self._keeps_deadline(entry)
                else:
                    self._undelivered_bytes += entry.remaining or 0
        if unpromised:
            raise InputError(
                f"--deadline: {unpromised:,} transfers of this copy are under way without that promise. "
                f"Leave the flag out, or first run: lightloom cancel --group {self._summary.group}"
            )

    async def reweight(self) -> None:
        """Give those of an earlier run the weight of this one."""
        if self._earlier and self._order.weight is not None:
            await self._client.reweight_all(self._order.weight, group=self._summary.group)

    async def listen(self) -> None:
        """Until cancelled."""
        async for event in self._client.events():
            self._note(event)

    async def promise(self, items: Sequence[Item], dry_run: bool = False) -> None:
        """Submit all of them with the deadline, or raise and submit none."""
        batch = {self._next_id(item): item for item in items}
        new = [self._submission(id, item) for id, item in batch.items() if id not in self._earlier]
        if not dry_run:
            self._pending |= batch
        answers = await self._ask(
            [replace(each, deadline=self._order.deadline) for each in new], True, dry_run
        )
        if refusals := [each for each in answers if each.event == "rejected"]:
            raise RejectedError(min(refusals, key=lambda each: (each.message or "").startswith("batch:")))
        self._summary.unfinished = len(self._pending)
        self._summary.deadline = answers[0].deadline if answers else self._summary.deadline

    async def submit(self, items: Sequence[Item]) -> None:
        """While the daemon's backlog is full, it waits for its own transfers to make room."""
        batch = {self._next_id(item): item for item in items}
        self._pending |= batch
        new = [id for id in batch if id not in self._earlier]
        self._summary.unfinished = len(self._pending)
        while new:
            answers = await self._ask([self._submission(id, batch[id]) for id in new])
            # A conflict is the same file, from another run with other flags.
            refusals = [each for each in answers if each.event == "rejected" and each.code != "conflict"]
            new = [each.id for each in refusals if each.id]
            fatal = next((each for each in refusals if each.code != "backlog_full"), None)
            if refusals and (fatal or not await self._wait_for_room()):
                self._summary.unfinished = len(self._pending.keys() - set(new))
                raise RejectedError(fatal or refusals[0])

    async def follow(self, show: Callable[[int, str | None], None]) -> None:
        """Until all have ended. `show` is told the bytes left, and why they wait if they do."""
        left: int | None = None
        while self._pending or self._again:
            again, self._again = self._again, []
            await self.submit(again)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    while self._pending:
                        self._news.clear()
                        await self._news.wait()
                    continue
            try:
                left, reason = await self._poll(left)
                show(left, reason)
            except NoAnswerError as error:
                show(self._summary.bytes if left is None else left, str(error))

    async def _ask(
        self, submissions: list[Submission], together: bool = False, dry_run: bool = False
    ) -> list[Event]:
        """It sits out a restart of the daemon or the broker."""
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return await self._client.submit_many(submissions, together=together, dry_run=dry_run)
            except NoAnswerError:
                if time.monotonic() > give_up:
                    raise

    def _keeps_deadline(self, earlier: Event) -> bool:
        """A relative deadline counts from the first run."""
        wanted = self._order.deadline
        if wanted is None or earlier.deadline is None:
            return wanted is None
        self._summary.deadline = earlier.deadline
        return isinstance(wanted, str) or earlier.deadline <= wanted + 1

    async def _poll(self, before: int | None) -> tuple[int, str | None]:
        """A broker can lose events, so once nothing moves, each transfer is asked about in turn."""
        group = await self._client.group_status(self._summary.group)
        left, reason = max(0, (group.remaining or 0) - self._undelivered_bytes), None
        if group.state in FINISHED:
            for event in await self._client.wait_many(self._pending):
                self._note(event)
        elif left == before and (id := next(iter(self._pending), None)):
            self._pending[id] = self._pending.pop(id)
            self._note(status := await self._client.status(id))
            reason = status.reason or ("paused" if status.state == "paused" else None)
        return left, reason

    async def _wait_for_room(self) -> bool:
        """False if there is nothing of this copy to wait for."""
        try:
            group = await self._client.group_status(self._summary.group)
        except RejectedError:
            return False
        some_ended = self._news.is_set()
        self._news.clear()
        await asyncio.sleep(_POLL_SECONDS)
        return some_ended or group.state not in FINISHED

    def _note(self, event: Event) -> None:
        outcome, summary = event.state or event.event, self._summary
        if event.id in self._pending and (event.late or event.event == "late"):
            summary.late = summary.late or shown((event.late or event.reason or "").encode())
        if outcome not in FINISHED or (item := self._pending.pop(event.id or "", None)) is None:
            return
        self._undelivered_bytes += event.remaining or 0
        lacked_overwrite = event.code == "destination_exists" and self._order.overwrite
        if outcome == "completed":
            summary.copied_files += item.entry.kind == "file"
            summary.copied_bytes += item.entry.size
        elif (event.code in _CURED_BY_STARTING_OVER or lacked_overwrite) and item not in self._repeated:
            self._repeated.add(item)
            self._earlier.discard(event.id or "")
            self._again.append(item)
        else:
            path = shown(item.src_path)
            message = (
                shown(event.message.encode()) if event.message else f"the transfer of {path} was cancelled"
            )
            summary.failed.append(Problem(path, event.code or outcome, message))
        summary.unfinished = len(self._pending)
        self._news.set()

    def _next_id(self, item: Item) -> str:
        stem = f"{self._summary.group}-{_digest(item.dst_path, item.entry.size, item.entry.mtime_ns)[:16]}"
        attempt = self._attempts.get(stem, 0)
        self._attempts[stem] = attempt = attempt + (f"{stem}-{attempt}" not in self._earlier)
        return f"{stem}-{attempt}"

    def _submission(self, id: str, item: Item) -> Submission:
        order = self._order
        return Submission(
            order.source.node,
            order.target.node,
            item.entry.size,
            id,
            order.weight or 1.0,
            src_path=item.src_path,
            dst_path=item.dst_path,
            overwrite=order.overwrite,
            group=self._summary.group,
        )


def _digest(*parts: object) -> str:
    return hashlib.sha256(msgpack.packb(parts)).hexdigest()
