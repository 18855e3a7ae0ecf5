"""Forgetting transfers that ended long ago."""

import math
from itertools import takewhile

from controller.service.store.database import Database

MOST_FAILURES = 100_000
"""Of those that outlast the other results."""
_PRUNE_ROWS = 5000


class Pruner:
    """For one term as the leader. It goes through the results in order, and leaves the failures behind."""

    def __init__(self) -> None:
        self._passed = 0
        """Up to this position, only failures are left."""
        self._kept = 0

    def prune(self, database: Database, before: float, failures_before: float | None, announced: int) -> bool:
        """Delete some of those that ended before their time and were announced. True if more may be left."""
        rows = _oldest(database, self._passed, announced, before)
        arrivals, kept = [arrival for _, arrival, _ in rows], set()
        if rows and failures_before is not None:
            kept = {row[0] for row in database.rows_of("lightloom_failures", arrivals)}
            self._passed, self._kept = rows[-1][0], self._kept + len(kept)
        _forget(database, [arrival for arrival in arrivals if arrival not in kept])
        failures = []
        if (spare := self._kept - MOST_FAILURES) > 0:
            failures = _oldest(database, 0, self._passed, math.inf)[:spare]
        elif self._kept and failures_before is not None:
            failures = _oldest(database, 0, self._passed, failures_before)
        _forget(database, [arrival for _, arrival, _ in failures])
        self._kept -= len(failures)
        return _PRUNE_ROWS in (len(rows), len(failures))


def _oldest(database: Database, after: int, last: int, before: float) -> list[tuple[int, int, float]]:
    """Position, arrival and time of the first results in this range, as long as they ended early enough."""
    statement = """SELECT position, arrival, ended FROM lightloom_results
        WHERE position > ? AND position <= ? ORDER BY position LIMIT ?"""
    if all(row[2] >= before for row in database.rows(statement, [after, last, 1])):
        return []
    return list(takewhile(lambda row: row[2] < before, database.rows(statement, [after, last, _PRUNE_ROWS])))


def _forget(database: Database, arrivals: list[int]) -> None:
    if not arrivals:
        return
    database.delete("lightloom_results", arrivals)
    database.delete("lightloom_transfers", arrivals)
    terms = database.rows_of("lightloom_terms", arrivals) if database.has_rows("lightloom_terms") else []
    for table in (
        "lightloom_files",
        "lightloom_failures",
        "lightloom_paused",
        "lightloom_terms",
        "lightloom_permits",
        "lightloom_run_members",
        "lightloom_expiries",
        "lightloom_sequels",
        "lightloom_dependants",
        "lightloom_interventions",
    ):
        if database.has_rows(table):
            database.delete(table, arrivals)
    if groups := {row[1] for row in terms} - {None}:
        database.execute(
            f"""DELETE FROM lightloom_groups WHERE number {database.IN_LIST}
                AND NOT EXISTS (SELECT 1 FROM lightloom_terms WHERE group_number = number)""",
            [database.as_list(list(groups))],
        )


def prune_eras(database: Database) -> None:
    """Delete those of which no transfer is left."""
    database.execute(
        """DELETE FROM lightloom_eras WHERE first_arrival NOT IN (
               SELECT e.first_arrival FROM lightloom_eras e WHERE e.first_arrival = (
                   SELECT max(first_arrival) FROM lightloom_eras WHERE first_arrival <= (
                       SELECT min(arrival) FROM lightloom_transfers WHERE arrival >= e.first_arrival)))"""
    )
