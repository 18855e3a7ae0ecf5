"""The tables that tell how things ended: runs, expiries, what followed failures, and who awaits a group."""

from dataclasses import dataclass, field
from typing import TypeAlias

from controller.service.store.database import Database

_UNFINISHED = "NOT EXISTS (SELECT 1 FROM lightloom_results r WHERE r.arrival = t.arrival)"
_NUMBERED = ("lightloom_runs", "lightloom_notices")

OpenFailure: TypeAlias = tuple[int, str, str, str, bytes | None, bytes | None, int | None, str, float]
"""Arrival, key, src, dst, both paths, the run's number, the code, and when it failed in Unix seconds."""


@dataclass
class HistoryChanges:
    members: list[tuple[int, int]] = field(default_factory=list)
    """Arrival, and the number of its run."""
    expiries: list[tuple[int, float, float]] = field(default_factory=list)
    """Arrival, the time on the timeline, and the time as it was asked."""
    sequels: dict[int, str] = field(default_factory=dict)
    runs: dict[int, bytes | None] = field(default_factory=dict)
    notices: dict[int, bytes | None] = field(default_factory=dict)
    """These two are JSON, by number. None for one that is gone."""

    def __bool__(self) -> bool:
        return any(vars(self).values())


def store_history(database: Database, changes: HistoryChanges) -> None:
    if changes.members:
        database.insert("lightloom_run_members", changes.members)
    if changes.expiries:
        database.insert("lightloom_expiries", changes.expiries)
    if changes.sequels:
        database.delete("lightloom_sequels", list(changes.sequels))
        # A failure may have been pruned since it was noted.
        if kept := database.rows_of("lightloom_failures", list(changes.sequels)):
            database.insert("lightloom_sequels", [(row[0], changes.sequels[row[0]]) for row in kept])
    for table, changed in zip(_NUMBERED, (changes.runs, changes.notices), strict=True):
        if changed:
            database.delete(table, list(changed), "number")
        if rows := [row for row in changed.items() if row[1]]:
            database.insert(table, rows)


def runs_and_notices(database: Database) -> list[list[tuple[int, bytes]]]:
    return [database.rows(f"SELECT * FROM {table} ORDER BY number") for table in _NUMBERED]


def last_run_number(database: Database) -> int:
    """A run can be forgotten before its transfers are, and its number must not come back."""
    return int(database.rows("SELECT coalesce(max(run_number), 0) FROM lightloom_run_members")[0][0])


def of_unfinished(database: Database, table: str, after: int, limit: int) -> list[tuple[str, int, float]]:
    """A page of `lightloom_run_members` or `lightloom_expiries`: key, arrival, and the next column."""
    statement = f"""SELECT key, s.* FROM {table} s JOIN lightloom_transfers t ON t.arrival = s.arrival
        WHERE s.arrival > ? AND {_UNFINISHED} ORDER BY s.arrival LIMIT ?"""
    return [row[:3] for row in database.rows(statement, [after, limit])]


def open_failures(database: Database, limit: int) -> list[OpenFailure]:
    """The latest that nothing has mended, oldest first."""
    rows = database.rows(
        """SELECT t.arrival, key, src, dst, src_path, dst_path, run_number, code, completion
           FROM lightloom_failures f JOIN lightloom_transfers t ON t.arrival = f.arrival
               JOIN lightloom_results r ON r.arrival = f.arrival
               LEFT JOIN lightloom_files p ON p.arrival = f.arrival
               LEFT JOIN lightloom_run_members m ON m.arrival = f.arrival
               LEFT JOIN lightloom_sequels s ON s.arrival = f.arrival
           WHERE coalesce(sequel, '') <> 'mended' ORDER BY f.arrival DESC LIMIT ?""",
        [limit],
    )
    return rows[::-1]


def ended_groups(database: Database, limit: int) -> list[tuple[object, ...]]:
    """The latest with a failure, and the latest without."""
    statement = (
        "SELECT * FROM lightloom_groups WHERE unfinished = 0 AND failed {} 0 ORDER BY completion DESC LIMIT ?"
    )
    return [row for test in (">", "=") for row in database.rows(statement.format(test), [limit])]


def latest_failures(database: Database, table: str, column: str, number: int, limit: int) -> list[str]:
    """The keys of those that `table` gives to a run or a group."""
    statement = f"""SELECT key FROM lightloom_failures f JOIN {table} s ON s.arrival = f.arrival
        JOIN lightloom_transfers t ON t.arrival = f.arrival WHERE {column} = ?
        ORDER BY f.arrival DESC LIMIT ?"""
    return [key for (key,) in database.rows(statement, [number, limit])]
