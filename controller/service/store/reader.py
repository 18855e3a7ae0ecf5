"""What can be looked up in the store."""

import itertools
import json
from abc import abstractmethod
from collections.abc import Collection

import msgspec
from msgspec.structs import replace

from controller.protocol.files import Failure, FileCopy
from controller.protocol.messages import Drained
from controller.service.store import journal
from controller.service.store.database import Database
from controller.service.store.queries import SCANNED_ROWS, Search
from controller.service.store.records import (
    Accepted,
    Era,
    GateRow,
    Group,
    Record,
    Result,
    Terms,
    Waiting,
)


class StoreReader(Database):
    """Progress and results may still wait in the journal, so reading them files it first."""

    def __init__(self) -> None:
        self._journal = journal.Journal()

    @property
    def has_journal(self) -> bool:
        """It does not block."""
        return self._journal.entries > 0

    @abstractmethod
    def file_journal(self) -> None: ...

    def waiting(self, after_arrival: int, limit: int) -> list[Waiting]:
        """A page of the unfinished transfers, in order of arrival."""
        self.file_journal()
        return self.rows(
            """SELECT t.arrival, key, src, dst, size_bytes, coalesce(p.weight, t.weight), release,
                   coalesce(p.remaining_bytes, size_bytes), as_json
               FROM lightloom_transfers t LEFT JOIN lightloom_progress p ON p.arrival = t.arrival
               WHERE t.arrival > ?
                   AND NOT EXISTS (SELECT 1 FROM lightloom_results r WHERE r.arrival = t.arrival)
               ORDER BY t.arrival LIMIT ?""",
            [after_arrival, limit],
        )

    def waiting_files(self, after_arrival: int, limit: int) -> list[tuple[int, str, FileCopy]]:
        """A page of the unfinished transfers that name files, each with its arrival and key."""
        self.file_journal()
        rows = self.rows(
            """SELECT key, f.* FROM lightloom_files f JOIN lightloom_transfers t ON t.arrival = f.arrival
               WHERE f.arrival > ?
                   AND NOT EXISTS (SELECT 1 FROM lightloom_results r WHERE r.arrival = f.arrival)
               ORDER BY f.arrival LIMIT ?""",
            [after_arrival, limit],
        )
        return [(arrival, key, _file_copy(*rest)) for key, arrival, *rest in rows]

    def permits(self, arrivals: list[int]) -> dict[int, tuple[bytes, bytes]]:
        """The seals and the roots of those of these transfers that may be put in place."""
        return {arrival: (seal, root) for arrival, seal, root in self.rows_of("lightloom_permits", arrivals)}

    def eras(self) -> list[Era]:
        return list(map(Era._make, self.rows("SELECT * FROM lightloom_eras ORDER BY first_arrival")))

    def failures(self, arrivals: list[int]) -> dict[int, Failure]:
        """Those of these transfers that failed."""
        rows = self.rows_of("lightloom_failures", arrivals)
        return {arrival: Failure(code, message.decode()) for arrival, code, message in rows}

    def operators(self, op: str, arrivals: list[int]) -> dict[int, str]:
        """Of those of these transfers that an operator has paused, or cancelled."""
        rows = self.rows_of("lightloom_interventions", arrivals)
        return {arrival: operator.decode() for arrival, done, operator in rows if done == op}

    def drains(self) -> list[Drained]:
        rows = self.rows("SELECT drain FROM lightloom_drains ORDER BY number")
        return [msgspec.json.decode(drain, type=Drained) for (drain,) in rows]

    def terms(self, arrivals: list[int]) -> dict[int, Terms]:
        """Of those of these transfers that have a group or a deadline."""
        if not arrivals or not self.has_rows("lightloom_terms"):
            return {}
        rows = self.rows(
            f"""SELECT arrival, key, deadline, asked_deadline
                FROM lightloom_terms LEFT JOIN lightloom_groups ON number = group_number
                WHERE arrival {self.IN_LIST}""",
            [self.as_list(arrivals)],
        )
        return {arrival: Terms(*rest) for arrival, *rest in rows}

    def dependants(self, arrivals: list[int]) -> dict[int, tuple[list[str], list[int]]]:
        """For those of these transfers that have a `depends_on`: its names, and the numbers of its gates."""
        rows = self.rows_of(
            "lightloom_dependants", arrivals if arrivals and self.has_rows("lightloom_dependants") else []
        )
        return {arrival: (json.loads(names), json.loads(gates)) for arrival, names, gates in rows}

    def gates(self, after_number: int, limit: int) -> list[GateRow]:
        return self.rows(
            "SELECT * FROM lightloom_gates WHERE number > ? ORDER BY number LIMIT ?", [after_number, limit]
        )

    def missed_deadlines(self, after_position: int, last_position: int, grace: float) -> dict[int, float]:
        """By arrival, the deadlines that results in this range ended more than `grace` seconds after."""
        rows = self.rows(
            """SELECT r.arrival, deadline FROM lightloom_results r
                   JOIN lightloom_terms s ON s.arrival = r.arrival
                   JOIN lightloom_transfers t ON t.arrival = r.arrival
               WHERE position > ? AND position <= ? AND t.release + flow_time > deadline + ?""",
            [after_position, last_position, grace],
        )
        return dict(rows)

    def paused(self, first_arrival: int, last_arrival: int) -> set[int]:
        """Some may have ended since."""
        statement = "SELECT arrival FROM lightloom_paused WHERE arrival BETWEEN ? AND ?"
        return {arrival for (arrival,) in self.rows(statement, [first_arrival, last_arrival])}

    def groups(self, keys: Collection[str]) -> dict[str, Group]:
        """Those of `keys` that are remembered."""
        held = self.as_list([key for key in keys if not self.cannot_hold(key)])
        rows = self.rows(f"SELECT * FROM lightloom_groups WHERE key {self.IN_LIST}", [held])
        return {row[1]: Group(*row) for row in rows}

    def groups_of(self, key_prefix: str, after: int, limit: int) -> tuple[list[Group], int | None]:
        """A page of groups, and the number after which to go on."""
        statement = "SELECT * FROM lightloom_groups WHERE number > ? ORDER BY number LIMIT ?"
        rows = self.rows(statement, [after, SCANNED_ROWS // 10])
        own = [Group(*row) for row in rows if row[1].startswith(key_prefix)]
        if len(own) > limit:
            return own[:limit], own[limit - 1].number
        return own, rows[-1][0] if len(rows) == SCANNED_ROWS // 10 else None

    def search(self, search: Search, after: int, limit: int) -> tuple[list[tuple[int, str]], int | None]:
        """Arrival and key of a page of matches, and the arrival after which to go on."""
        if self.cannot_hold(search.key_prefix + (search.node or "")):
            return [], None
        self.file_journal()
        table, parameters = search.scanned()
        bound = self.rows(
            f"SELECT s.arrival FROM {table} s.arrival > ? ORDER BY s.arrival LIMIT 1 OFFSET ?",
            [*parameters, after, SCANNED_ROWS],
        )
        last = bound[0][0] - 1 if bound else None
        rows = self.rows(*search.page(after, 2**63 - 1 if last is None else last, limit + 1))
        return rows[:limit], rows[limit - 1][0] if len(rows) > limit else last

    def records(self, keys: Collection[str]) -> dict[str, Record]:
        """Those of `keys` that are remembered."""
        rows = self.rows(
            f"""SELECT t.*, r.*
                FROM lightloom_transfers t LEFT JOIN lightloom_results r ON r.arrival = t.arrival
                WHERE key {self.IN_LIST}""",
            [self.as_list([key for key in keys if not self.cannot_hold(key)])],
        )
        if self._journal.ends_any({row[0] for row in rows}):
            self.file_journal()
            return self.records(keys)
        found = {}
        for row in rows:
            accepted, rest = Accepted._make(row[: len(Accepted._fields)]), row[len(Accepted._fields) :]
            rest = (*rest, accepted.key, accepted.as_json)
            found[accepted.key] = Record(accepted, None if rest[0] is None else Result(*rest))
        keys_of = {row[0]: row[1] for row in rows}
        for result in self._with_causes([r for _, r, *_ in found.values() if r and r.remaining_bytes]):
            found[result.key] = found[result.key]._replace(result=result)
        for arrival, *file in self.rows_of("lightloom_files", list(keys_of)):
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(file=_file_copy(*file))
        for arrival, (names, _) in self.dependants(list(keys_of)).items():
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(depends_on=tuple(names))
        for arrival, sequel in self.rows_of("lightloom_sequels", list(keys_of)):
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(sequel=sequel)
        for arrival, _, asked in self.rows_of("lightloom_expiries", list(keys_of)):
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(asked_expiry=asked)
        for arrival, terms in self.terms(list(keys_of)).items():
            found[keys_of[arrival]] = found[keys_of[arrival]]._replace(terms=terms)
        return found

    def results(self, after_position: int, limit: int) -> list[Result]:
        self.file_journal()
        rows = self.rows(
            """SELECT r.*, key, as_json
               FROM lightloom_results r JOIN lightloom_transfers t ON t.arrival = r.arrival
               WHERE position > ? ORDER BY position LIMIT ?""",
            [after_position, limit],
        )
        return self._with_causes(list(itertools.starmap(Result, rows)))

    def _with_causes(self, results: list[Result]) -> list[Result]:
        """Why those failed that did, and which operator cancelled any."""
        undone = [each.arrival for each in results if each.remaining_bytes]
        failures, operators = self.failures(undone), self.operators("cancel", undone)
        if not failures and not operators:
            return results
        return [
            replace(each, failure=failures.get(each.arrival), by=operators.get(each.arrival))
            for each in results
        ]


def _file_copy(
    src_path: bytes, dst_path: bytes, size: int, checksum: str | None, overwrite: int, options: str | None
) -> FileCopy:
    return FileCopy(src_path, dst_path, size, checksum, bool(overwrite), **json.loads(options or "{}"))
