"""The transfers of one run of a copy: it submits them, and hears how they end."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace

from controller.client import AsyncClient, Event, NoAnswerError, RejectedError, Submission
from controller.copying.browsing import Browser
from controller.copying.earlier_runs import EarlierRuns, name_of, stem_of
from controller.copying.order import Item, Order
from controller.copying.summary import Problem, Summary
from controller.filepaths import shown, spelled
from controller.protocol.selections import FINISHED

_POLL_SECONDS = 0.5
_GIVE_UP_SECONDS = 5.0
_MOST_UNFINISHED = 100_000
"""The listing waits while so many are being followed."""
_SUBMITTED_AT_ONCE = _ASKED_ABOUT_AT_ONCE = 2000
_CURED_BY_STARTING_OVER = ("partial_lost", "checksum_mismatch")


class Transfers:
    """Each id that it makes up is new. So the ending of any but an adopted transfer is this run's own."""

    def __init__(self, client: AsyncClient, browser: Browser, order: Order, summary: Summary) -> None:
        self.earlier = EarlierRuns(client, order, summary)
        self.doubted: list[Item] = []
        """Adopted ones that completed, perhaps long before this run, and those that the daemon forgot."""
        self.to_repeat: list[Item] = []
        self.called_off = asyncio.Event()
        """Somebody has cancelled the whole group."""
        self.left_bytes: int | None = None
        self.reason: str | None = None
        """Why they wait, if they do."""
        self._client, self._browser, self._order, self._summary = client, browser, order, summary
        self._run, self._numbers = summary.run or secrets.token_hex(4), itertools.count(1)
        self._name = name_of(order)
        self._pending: dict[str, Item] = {}
        self._taken_names: set[bytes] = set()
        """What is there could not be deleted, which has been reported."""
        self._adopted: set[str] = set()
        self._repeated: set[Item] = set()
        self._news = asyncio.Event()

    async def listen(self) -> None:
        """Until cancelled."""
        async for event in self._client.events():
            if event.event == "applied":
                if event.state == "cancelled" and event.group in (None, self._summary.group):
                    self._summary.cancelled = True
                    self.called_off.set()
            elif event.id is not None:
                self._note(event)

    async def promise(self, items: Sequence[Item], dry_run: bool = False) -> None:
        """Submit all the files with the deadline, or raise and submit none. The folders follow them."""
        if not dry_run:
            if any(item.deletes for item in items):
                await self.promise(items, dry_run=True)
            await self._go_first(items)
        new = self._enter([item for item in items if not (item.attributes or item.deletes)])
        submissions = [
            replace(self._submission(*each), deadline=self._order.deadline) for each in new.items()
        ]
        answers = await self._client.submit_many(submissions, together=True, dry_run=dry_run)
        if refusals := [each for each in answers if each.event == "rejected"]:
            self._withdraw(list(new))
            raise RejectedError(min(refusals, key=lambda each: (each.message or "").startswith("batch:")))
        self._summary.deadline = answers[0].deadline if answers else self._summary.deadline
        if dry_run:
            self._withdraw(list(self._pending))
        else:
            await self.submit([item for item in items if item.attributes and not item.goes_first])

    async def submit(self, items: Sequence[Item]) -> None:
        """In their order. While the daemon's backlog is full, it waits for its own transfers to make room."""
        await self._go_first(items)
        items = [item for item in items if not item.goes_first and item.dst_path not in self._taken_names]
        for start in range(0, len(items), _SUBMITTED_AT_ONCE):
            if self._order.wait:
                await self._wait_until(lambda: len(self._pending) < _MOST_UNFINISHED)
            if self._summary.is_stopped:
                return
            await self._submit(self._enter(items[start : start + _SUBMITTED_AT_ONCE]))
            if not self._order.wait:
                self._pending.clear()

    def repeat(self, items: Sequence[Item]) -> None:
        """Call it before they are submitted once more."""
        self._repeated.update(items)

    async def follow(self) -> None:
        """Until all have ended."""
        await self._wait_until(lambda: not self._pending)

    async def call_off(self) -> None:
        """Cancel those that were on their way to the daemon when the others were cancelled."""
        await self._client.cancel_many(list(self._pending))
        await self._ask_about(_ASKED_ABOUT_AT_ONCE)
        await self.follow()

    async def give_up(self) -> None:
        """After the expiry. Those of earlier runs may have none, and the daemon may be away."""
        with contextlib.suppress(TimeoutError, NoAnswerError):
            async with asyncio.timeout(_GIVE_UP_SECONDS):
                await self._client.cancel_many(list(self._adopted))
                await self.follow()

    async def _go_first(self, items: Sequence[Item]) -> None:
        if not self._summary.is_stopped and (new := self._enter([item for item in items if item.goes_first])):
            await self._submit(new)
            await self._wait_until(lambda: self._pending.keys().isdisjoint(new))

    def _enter(self, items: Sequence[Item]) -> dict[str, Item]:
        """Follow them from now on. Return by id those that no earlier run has under way."""
        new: dict[str, Item] = {}
        for item in items:
            is_numbered = item.attributes or item.deletes
            stem = stem_of(self._name, item)
            id, ending = (None, None) if is_numbered else self.earlier.adopt(stem)
            if id is None:
                attempt = f"{next(self._numbers)}-1" if is_numbered else 1 + (item in self._repeated)
                new[id := f"{stem}-{self._run}-{attempt}"] = item
            else:
                self._adopted.add(id)
            self._pending[id] = item
            self._summary.unfinished += item.is_counted
            if ending:
                self._note(ending)
        return new

    def _withdraw(self, ids: Sequence[str]) -> None:
        for id in ids:
            self._summary.unfinished -= self._pending.pop(id).is_counted

    async def _submit(self, new: dict[str, Item]) -> None:
        while new:
            answers = await self._client.submit_many([self._submission(*each) for each in new.items()])
            refusals = [each for each in answers if each.event == "rejected"]
            if not refusals:
                return
            refused = [each.id for each in refusals if each.id]
            fatal = next((each for each in refusals if each.code != "backlog_full"), None)
            # No id is used twice, so a conflict can only mean that this run was cancelled.
            self._summary.cancelled |= any(each.code == "conflict" for each in refusals)
            if not self._summary.cancelled and (fatal or not await self._wait_for_room()):
                self._withdraw(refused)
                raise RejectedError(fatal or refusals[0])
            if self._summary.cancelled:
                self._withdraw(refused)
                return
            # A folder that found room has overtaken what it was to wait for, so it is sent once more.
            later = list(new.items())[list(new).index(refused[0]) :]
            turned_down = set(refused)
            new = {}
            for id, item in later:
                if id in turned_down:
                    new[id] = item
                elif item.attributes:
                    new |= self._enter([item._replace(is_counted=False)])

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

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            try:
                async with asyncio.timeout(_POLL_SECONDS):
                    while not condition():
                        self._news.clear()
                        await self._news.wait()
            except TimeoutError:
                try:
                    await self._poll()
                except NoAnswerError as error:
                    self.reason = str(error)
        self.left_bytes = self.reason = None

    async def _poll(self) -> None:
        """A broker can lose events, so once nothing moves, the transfers are asked about in turn."""
        before = self.left_bytes
        try:
            group = await self._client.group_status(self._summary.group)
        except RejectedError:
            group = Event("status", None, state="completed")
        self.left_bytes, self.reason = max(0, (group.remaining or 0) - self.earlier.undelivered_bytes), None
        if group.state in FINISHED:
            await self._ask_about(_ASKED_ABOUT_AT_ONCE)
        elif self.left_bytes == before:
            some_ended_unheard = (group.counts or {}).get("unfinished", 0) < len(self._pending)
            await self._ask_about(_ASKED_ABOUT_AT_ONCE if some_ended_unheard else 1)

    async def _ask_about(self, count: int) -> None:
        ids = list(itertools.islice(self._pending, count))
        for id in ids:
            self._pending[id] = self._pending.pop(id)
        answers = await asyncio.gather(*map(self._client.status, ids), return_exceptions=True)
        for id, answer in zip(ids, answers, strict=True):
            if isinstance(answer, RejectedError) and answer.code == "unknown_transfer":
                self._note(Event("forgotten", id))
            elif isinstance(answer, BaseException):
                raise answer
            else:
                self._note(answer)
                self.reason = self.reason or answer.reason or ("paused" if answer.state == "paused" else None)

    def _note(self, event: Event) -> None:
        id, outcome, summary = event.id or "", event.state or event.event, self._summary
        if id in self._pending and (event.late or event.event == "late"):
            summary.late = summary.late or shown((event.late or event.reason or "").encode())
        if outcome not in (*FINISHED, "forgotten"):
            return
        if (item := self._pending.pop(id, None)) is None:
            self.earlier.note_ending(event)
            return
        self.earlier.undelivered_bytes += event.remaining or 0
        summary.unfinished -= item.is_counted
        self._news.set()
        # A cancel by id is answered with its ref, and means that one file. One by filter stops the copy.
        summary.cancelled |= event.event == "cancelled" and event.ref is None
        is_adopted, may_repeat = id in self._adopted, item not in self._repeated and not summary.is_stopped
        summary.expired |= event.code == "expired" and not is_adopted
        self._adopted.discard(id)
        if outcome == "completed" and not is_adopted:
            summary.count_copied(item)
        elif outcome == "completed" or (outcome == "forgotten" and may_repeat):
            self.doubted.append(item)
        elif may_repeat and outcome == "failed" and _is_worth_repeating(item, event, is_adopted):
            self.to_repeat.append(item)
        elif item.is_counted or outcome == "failed" or not summary.cancelled:
            summary.failed.append(_problem(item, event, "cancelled" if summary.cancelled else outcome))
            summary.failed_transfers += summary.failed[-1].code != "cancelled"
            if item.deletes and item.goes_first:
                self._taken_names.add(item.dst_path.rstrip(b"/"))

    def _submission(self, id: str, item: Item) -> Submission:
        order = self._order
        return Submission(
            order.source.node,
            order.target.node,
            item.entry.size,
            id,
            order.weight or 1.0,
            order.release,
            src_path=item.src_path,
            dst_path=item.dst_path,
            overwrite=order.overwrite,
            group=self._summary.group,
            attributes=item.attributes,
            run=self._run if self._browser.daemon_is_recent else None,
            expire=order.expire,
            symlink=spelled(item.entry.link) or None,
            delete=item.entry.kind if item.deletes else None,
        )


def _is_worth_repeating(item: Item, failure: Event, is_adopted: bool) -> bool:
    """An adopted one had other flags, or failed before this run. But a later request keeps its file."""
    if item.deletes:
        # While the backlog is full, a folder can overtake the deletion of its contents.
        return item.entry.kind == "folder" and failure.code == "destination_exists" and not item.goes_first
    return failure.code in _CURED_BY_STARTING_OVER or (is_adopted and failure.code != "superseded")


def _problem(item: Item, event: Event, outcome: str) -> Problem:
    path = shown(item.src_path)
    if event.message:
        return Problem(path, event.code or outcome, shown(event.message.encode()))
    by_whom = " by the daemon" * (outcome == "forgotten")
    return Problem(path, outcome, f"the transfer of {path} was {outcome}{by_whom}")
