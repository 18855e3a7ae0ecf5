"""Keeps the requests for one path in order, and a folder behind what goes into it. No I/O."""

from collections import defaultdict
from collections.abc import Iterable

from controller.errors import quote
from controller.filepaths import Place
from controller.protocol.files import MAX_FAILURE_CHARACTERS, Failure
from controller.service.ledger.ledger import Ledger
from controller.service.movers.tracking import Tracker
from controller.service.store.records import split_key


class PathOrder:
    def __init__(self, ledger: Ledger, tracker: Tracker) -> None:
        self._files, self._engine, self._tracker = ledger.files, ledger.engine, tracker
        self._waiting_for: dict[str, str] = {}
        self._behind: defaultdict[str, set[str]] = defaultdict(set)

    def clears_way(self, key: str, dst: str) -> bool:
        """For a file that is ready. An earlier one that could replace it is made to fail first."""
        copy, permits = self._files.unfinished[key], self._files.permits
        writers = self._files.writers(dst, copy.dst_path)
        if copy.is_folder:
            inside = self._files.earlier_contents(key) if copy.attributes or copy.delete else ()
            if not self._wait(key, (other for other in inside if not self._is_in_place(other))):
                return False
            if not any(self._files.unfinished[other].delete for other in writers):
                return True
        superseded = [other for other in self._earlier_overwriters(key, dst) if other not in permits]
        for other in superseded:
            if transfer := self._engine.transfer(other):
                cause = f"{Place(dst, copy.dst_path)} is written by a later request"[:MAX_FAILURE_CHARACTERS]
                self._tracker.note_failure(other, self._tracker.of(transfer), Failure("superseded", cause))
        files = self._files.unfinished
        permitted = [
            other for other in writers if other in permits and (copy.overwrite or files[other].overwrite)
        ]
        return self._wait(key, [*permitted, *reversed(superseded)])

    def is_first(self, key: str, dst: str) -> bool:
        """For a receiver that needs no permit. There a grant is the only way to keep the order."""
        return self._wait(key, reversed(self._earlier_overwriters(key, dst)))

    def reason(self, key: str) -> str | None:
        if (other := self._waiting_for.get(key)) is None:
            return None
        if self._files.unfinished[key].is_folder:
            return f"the folder waits for {quote(split_key(other)[1])}, which goes into it"
        return "it waits for another transfer to the same path"

    def pass_by(self, key: str) -> list[str]:
        """This transfer is in place, or has ended. Return those that waited for it."""
        if (other := self._waiting_for.pop(key, None)) and other in self._behind:
            self._behind[other].discard(key)
        behind = sorted(self._behind.pop(key, ()))
        for each in behind:
            self._waiting_for.pop(each, None)
        return behind

    def _earlier_overwriters(self, key: str, dst: str) -> list[str]:
        files = self._files.unfinished
        writers = self._files.writers(dst, files[key].dst_path)
        return [
            other
            for other in writers[: writers.index(key)]
            if files[other].delete or (files[other].overwrite and not files[other].is_folder)
        ]

    def _is_in_place(self, key: str) -> bool:
        tracked, transfer = self._tracker.records.get(key), self._engine.transfer(key)
        return bool(tracked and transfer and tracked.received_bytes == transfer.size_bytes)

    def _wait(self, key: str, others: Iterable[str]) -> bool:
        """For the first of them. True if there is none."""
        if (other := next(iter(others), None)) is not None:
            self._waiting_for[key] = other
            self._behind[other].add(key)
        return other is None
