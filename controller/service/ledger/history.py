"""What is known of how things ended, beyond each transfer's own result. It outlasts a restart."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec import Struct

from controller.core.transfers.batches import Batch
from controller.protocol.requests import Submit
from controller.protocol.times import as_asked, on_timeline
from controller.service.ledger.clock import Timeline
from controller.service.ledger.expiries import Expiries
from controller.service.ledger.files import FailedTransfer, Files
from controller.service.ledger.groups import RECENT_GROUPS, Groups
from controller.service.ledger.run_records import RunRecords
from controller.service.ledger.sequels import Sequels, subject_of, subject_of_copy
from controller.service.store import history as stored
from controller.service.store.pruning import MOST_FAILURES
from controller.service.store.records import Group, Result, split_key
from controller.service.store.worker import StoreWorker

MOST_NOTICES = 10_000
_PAGE_ROWS = 5000


class Notice(Struct, frozen=True):
    """A producer's wish for an event when a group ends. Its JSON is part of the store's format."""

    number: int
    group_key: str
    as_json: bool


class History:
    def __init__(self, timeline: Timeline, files: Files, groups: Groups) -> None:
        self.expiries, self.sequels = Expiries(), Sequels()
        self.runs = RunRecords(timeline, self.sequels.mend_runs)
        self.notices: dict[str, Notice] = {}
        """By the group's key."""
        self._timeline, self._files, self._groups = timeline, files, groups
        self._changes, self._last_notice = stored.HistoryChanges(), 0

    @property
    def has_changed(self) -> bool:
        return bool(self._changes or self.runs.changed or self.sequels.changed)

    async def load(self, worker: StoreWorker) -> None:
        """After the backlog, whose loading files the journal."""
        call, store = worker.call, worker.store
        runs, notices = await call(stored.runs_and_notices, store)
        self.runs.load(runs, await call(stored.last_run_number, store))
        for self._last_notice, encoded in notices:
            notice = msgspec.json.decode(encoded, type=Notice)
            self.notices[notice.group_key] = notice
        adding: dict[str, Any] = {
            "lightloom_run_members": self.runs.join,
            "lightloom_expiries": self.expiries.add,
        }
        for table, add in adding.items():
            after = 0
            while page := await call(stored.of_unfinished, store, table, after, _PAGE_ROWS):
                for key, _, value in page:
                    add(key, value)
                after = page[-1][1]
        failures = await call(stored.open_failures, store, MOST_FAILURES)
        for arrival, key, src, dst, src_path, dst_path, run, *_ in failures:
            if src_path and dst_path:
                self.sequels.add(
                    arrival, subject_of(split_key(key)[0], src, dst, src_path, dst_path), run, False
                )
        for _, key, src, dst, *_, code, time in failures[-(self._files.recent_failures.maxlen or 0) :]:
            self._files.recent_failures.appendleft(FailedTransfer(*split_key(key), src, dst, code, time))
        rows: list[Any] = await call(stored.ended_groups, store, RECENT_GROUPS)
        for group in sorted((Group(*row) for row in rows), key=lambda each: each.completion):
            self._groups.note_ended(group)

    def accept(self, producer: str, key: str, arrival: int, submit: Submit, now: float) -> None:
        if submit.expire is not None:
            self.expiries.add(key, time := on_timeline(submit.expire, now, self._timeline.skew))
            self._changes.expiries.append((arrival, time, as_asked(submit.expire) or 0.0))
        if submit.run is not None and (run := self.runs.find(producer, submit.run)):
            self.runs.join(key, run.number)
            self._changes.members.append((arrival, run.number))

    def end(self, ended: Batch, results: Sequence[Result]) -> None:
        """While `Files` still knows them."""
        if self.expiries.times:
            self.expiries.forget(ended.keys)
        files = self._files.unfinished
        if files and results and (self.sequels or results[0].failure):
            for transfer, result in zip(ended, results, strict=True):
                if copy := files.get(result.key):
                    subject = subject_of_copy(split_key(result.key)[0], transfer.src, transfer.dst, copy)
                    if result.failure:
                        self.sequels.add(result.arrival, subject, self.runs.members.get(result.key))
                    elif not result.remaining_bytes:
                        self.sequels.mend(subject, result.arrival)
        if self.runs.members:
            self.runs.count((result, files.get(result.key)) for result in results)

    def await_group(self, group_key: str, as_json: bool) -> None:
        self.drop_notice(self.notices.get(group_key))
        self._last_notice += 1
        notice = self.notices[group_key] = Notice(self._last_notice, group_key, as_json)
        self._changes.notices[notice.number] = msgspec.json.encode(notice)

    def drop_notice(self, notice: Notice | None) -> None:
        if notice and self.notices.get(notice.group_key) is notice:
            del self.notices[notice.group_key]
            self._changes.notices[notice.number] = None

    def take_changes(self) -> stored.HistoryChanges:
        changes, self._changes = self._changes, stored.HistoryChanges()
        changes.runs = self.runs.take_changed()
        changes.sequels, self.sequels.changed = self.sequels.changed, {}
        return changes
