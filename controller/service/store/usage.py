"""What each producer's transfers have come to. It is never pruned.

The store keeps running totals: the present ones, and those at the end of each minute in which they grew.
So a period of any length takes two look-ups, and old minutes can be dropped without losing anything.
"""

from collections.abc import Mapping
from typing import Any

from controller.service.store.database import Database
from controller.service.store.records import Tally, split_key

_MINUTES_KEPT = 7 * 24 * 60
"""After that, only the last of each hour stays."""
_THINNED_ROWS = 5000
_PAGE_ROWS = 20_000
_FIGURES = "completed, failed, cancelled, delivered_bytes, flow_time"


def minute_of(unix_seconds: float) -> int:
    return int(unix_seconds // 60)


def add_usage(database: Database, tallies: Mapping[tuple[int, str], Tally]) -> None:
    """Inside a transaction. `tallies` are by minute and producer."""
    names = database.as_list(sorted({name for _, name in tallies}))
    rows = database.rows(f"SELECT * FROM lightloom_producers WHERE name {database.IN_LIST}", [names])
    totals = {name: (number, minute, _tally(figures)) for number, name, minute, *figures in rows}
    past: list[tuple[Any, ...]] = []
    last_number = 0
    for (minute, name), tally in sorted(tallies.items()):
        if name not in totals:
            last_number = (last_number or _last_number(database, "lightloom_producers")) + 1
        number, last_minute, total = totals.get(name, (last_number, minute, Tally()))
        if minute > last_minute:
            past.append((number, last_minute, int(minute // 60 > last_minute // 60), *_figures(total)))
        # The wall clock can be set back.
        totals[name] = number, max(minute, last_minute), total.plus(tally)
    database.delete("lightloom_producers", [row[0] for row in rows], "number")
    database.insert(
        "lightloom_producers",
        [(number, name, minute, *_figures(total)) for name, (number, minute, total) in totals.items()],
    )
    if past:
        first = _last_number(database, "lightloom_usage") + 1
        database.insert("lightloom_usage", [(number, *row) for number, row in enumerate(past, first)])
        database.execute(
            """DELETE FROM lightloom_usage WHERE number IN (
                   SELECT number FROM lightloom_usage WHERE ends_hour = 0 AND minute < ? LIMIT ?)""",
            [max(tallies)[0] - _MINUTES_KEPT, _THINNED_ROWS],
        )


def read_usage(
    database: Database, only: str | None, period: tuple[int, int], after: int, limit: int
) -> list[tuple[int, str, Tally]]:
    """A page of producers, each with its number and its tally from the first minute until the second."""
    if only is not None and database.cannot_hold(only):
        return []
    test, given = ("", []) if only is None else ("AND name = ?", [only])
    rows = database.rows(
        f"SELECT * FROM lightloom_producers WHERE number > ? {test} ORDER BY number LIMIT ?",
        [after, *given, limit],
    )
    page = []
    for number, name, last_minute, *figures in rows:
        start, end = (
            _tally(figures) if last_minute < minute else _before(database, number, minute)
            for minute in period
        )
        page.append((number, name, end.minus(start)))
    return page


def count_remembered(database: Database) -> None:
    """For a store from before there was usage: begin with the results that it still has."""
    after = 0
    while page := database.rows(
        """SELECT position, key, completion, coalesce(c.size_bytes, t.size_bytes), remaining_bytes,
               flow_time, f.arrival
           FROM lightloom_results r JOIN lightloom_transfers t ON t.arrival = r.arrival
               LEFT JOIN lightloom_files c ON c.arrival = r.arrival
               LEFT JOIN lightloom_failures f ON f.arrival = r.arrival
           WHERE position > ? ORDER BY position LIMIT ?""",
        [after, _PAGE_ROWS],
    ):
        tallies: dict[tuple[int, str], Tally] = {}
        for _, key, completion, size_bytes, left_bytes, flow_time, failure in page:
            failed, done = failure is not None, not left_bytes
            tally = Tally(
                int(done),
                int(failed),
                int(not (done or failed)),
                max(0, size_bytes - left_bytes),
                flow_time * done,
            )
            place = minute_of(completion), split_key(key)[0]
            tallies[place] = tallies.get(place, Tally()).plus(tally)
        add_usage(database, tallies)
        after = page[-1][0]


def _before(database: Database, producer: int, minute: int) -> Tally:
    rows = database.rows(
        f"""SELECT {_FIGURES} FROM lightloom_usage WHERE producer = ? AND minute < ?
            ORDER BY minute DESC LIMIT 1""",
        [producer, minute],
    )
    return _tally(rows[0]) if rows else Tally()


def _last_number(database: Database, table: str) -> int:
    return int(database.rows(f"SELECT coalesce(max(number), 0) FROM {table}")[0][0])


def _figures(tally: Tally) -> tuple[object, ...]:
    """Bytes are text, as their sum can outgrow 64 bits."""
    return *tally[:3], str(tally.delivered_bytes), tally.flow_time


def _tally(figures: Any) -> Tally:
    completed, failed, cancelled, delivered_bytes, flow_time = figures
    return Tally(completed, failed, cancelled, int(delivered_bytes), flow_time)
