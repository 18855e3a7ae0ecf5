"""Taking the lead of the store and committing changes, the same on both databases. Every call blocks."""

import dataclasses
import itertools
import json
import operator
from typing import ClassVar

from msgspec.structs import astuple

from controller.protocol.files import Failure, FileCopy
from controller.protocol.messages import encode
from controller.service.store import journal, schema, usage
from controller.service.store.backup import copy_store
from controller.service.store.formats import upgrade
from controller.service.store.history import store_history
from controller.service.store.jobs import prune_jobs, write_jobs
from controller.service.store.pruning import Pruner, prune_eras
from controller.service.store.reader import StoreReader
from controller.service.store.records import (
    Changes,
    Marks,
    Result,
    StoreError,
)

_MARKS = [field.name for field in dataclasses.fields(Marks)]
_SET_MARKS = f"UPDATE lightloom_meta SET {', '.join(f'{name} = ?' for name in _MARKS)} WHERE epoch = ?"
_FILE_OPTIONS = FileCopy.__struct_fields__[5:]
_mark_values = operator.attrgetter(*_MARKS)
_result_values = operator.attrgetter(*Result.__struct_fields__[:-4])


class Store(StoreReader):
    shared: ClassVar[bool]
    """Whether another daemon may take over."""
    _KEEPS_JOURNAL: ClassVar[bool]
    """Either database can file one, which a restore may bring."""
    _epoch = 0
    _pruner: Pruner

    def reserve(self) -> None:
        """Fail at once if this daemon could never lead. A shared store has no such case."""

    def acquire(self) -> Marks | None:
        """Become the one writer, and bring the format up to date. None while another daemon leads."""
        if not self.take_lead():
            return None
        with self.transaction():
            version = upgrade(self)
            self.execute("UPDATE lightloom_meta SET epoch = epoch + 1")
            self._epoch, *marks = self.rows(f"SELECT epoch, {', '.join(_MARKS)} FROM lightloom_meta")[0]
            if "lightloom_journal" in schema.tables(version):
                journal.file_all(self)
            if "lightloom_usage" in schema.tables(len(schema.MIGRATIONS)) - schema.tables(version):
                usage.count_remembered(self)
        self._journal = journal.Journal()
        self._pruner = Pruner()
        return Marks(*marks)

    def commit(self, changes: Changes, marks: Marks) -> bool:
        """Durable once it returns, and refused if a later leader has begun. True if more can be pruned."""
        entry = journal.Entry(changes.progress, list(map(_result_values, changes.results)))
        expired = changes.prune_before is not None and self._journal.first_ended < changes.prune_before
        if expired or not self._journal.has_room(entry):
            self.file_journal()
        # A small entry must not overtake a large one.
        waits = self._KEEPS_JOURNAL and entry.rows >= (1 if self.has_journal else journal.LEAST_ROWS)
        with self.transaction():
            if self.execute(_SET_MARKS, [*_mark_values(marks), self._epoch]).rowcount != 1:
                raise StoreError("another daemon has taken the lead")
            if changes.accepted:
                self.insert("lightloom_transfers", changes.accepted)
            if changes.files:
                self.insert("lightloom_files", list(itertools.starmap(_file_row, changes.files)))
            if changes.terms:
                self.insert("lightloom_terms", changes.terms)
            if changes.groups:
                self.delete("lightloom_groups", [group.number for group in changes.groups], "number")
                self.insert("lightloom_groups", list(map(astuple, changes.groups)))
            if changes.paused:
                self.delete("lightloom_paused", list(changes.paused))
                if paused := [(arrival,) for arrival, is_paused in changes.paused.items() if is_paused]:
                    self.insert("lightloom_paused", paused)
            self._store_operators_changes(changes)
            if changes.usage:
                usage.add_usage(self, changes.usage)
            if changes.permits:
                self.insert("lightloom_permits", changes.permits)
            if changes.dependants or changes.gates or changes.releases:
                self._store_dependencies(changes)
            if changes.jobs:
                write_jobs(self, changes.jobs)
            if changes.era:
                prune_eras(self)
                self.insert("lightloom_eras", [changes.era])
            if waits:
                self.insert("lightloom_journal", [(self._journal.entries + 1, entry.encoded())])
            else:
                journal.file(self, entry)
            if failed := [
                _failure_row(each.arrival, each.failure) for each in changes.results if each.failure
            ]:
                self.insert("lightloom_failures", failed)
            store_history(self, changes.history)
            more = False
            if changes.prune_before is not None:
                limits = changes.prune_before, changes.prune_failures_before
                more = self._pruner.prune(self, *limits, marks.announced)
                more |= prune_jobs(self, changes.prune_before)
        if waits:
            self._journal.note(entry)
        return more

    def _store_dependencies(self, changes: Changes) -> None:
        if changes.dependants:
            rows = [(arrival, *map(json.dumps, lists)) for arrival, *lists in changes.dependants]
            self.insert("lightloom_dependants", rows)
        self.delete("lightloom_gates", list(changes.gates), "number")
        if gates := list(filter(None, changes.gates.values())):
            self.insert("lightloom_gates", gates)
        for time, same in itertools.groupby(changes.releases, operator.itemgetter(0)):
            self.execute(
                f"UPDATE lightloom_transfers SET release = ? WHERE arrival {self.IN_LIST} AND release < ?",
                [time, self.as_list([arrival for _, arrivals in same for arrival in arrivals]), time],
            )

    def _store_operators_changes(self, changes: Changes) -> None:
        if arrivals := [*changes.paused, *(arrival for arrival, _, _ in changes.interventions)]:
            self.delete("lightloom_interventions", arrivals)
        if rows := [(arrival, op, by.encode()) for arrival, op, by in changes.interventions]:
            self.insert("lightloom_interventions", rows)
        if changes.drains is not None:
            self.execute("DELETE FROM lightloom_drains")
        if changes.drains:
            numbered = enumerate(changes.drains, 1)
            self.insert(
                "lightloom_drains", [(number, encode(each, as_json=True)) for number, each in numbered]
            )

    def file_journal(self) -> None:
        if self.has_journal:
            with self.transaction():
                if self.rows("SELECT epoch FROM lightloom_meta") != [(self._epoch,)]:
                    raise StoreError("another daemon has taken the lead")
                journal.file_all(self)
            self._journal = journal.Journal()

    def copy_to(self, target: "Store") -> int:
        return copy_store(self, target)


def _file_row(arrival: int, copy: FileCopy) -> tuple[object, ...]:
    options = {name: value for name in _FILE_OPTIONS if (value := getattr(copy, name))}
    columns = copy.src_path, copy.dst_path, copy.size, copy.checksum, int(copy.overwrite)
    return arrival, *columns, json.dumps(options) if options else None


def _failure_row(arrival: int, failure: Failure) -> tuple[object, ...]:
    return arrival, failure.code, failure.message.encode()
