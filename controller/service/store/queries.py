"""The SQL that finds a producer's transfers and groups, one page at a time."""

from typing import NamedTuple

SCANNED_ROWS = 20_000
"""A page looks at no more than this, so that it never keeps a commit waiting for long."""

_ENDINGS = {
    "unfinished": "r.arrival IS NULL",
    "completed": "r.remaining_bytes = 0",
    "cancelled": "r.remaining_bytes > 0 AND f.arrival IS NULL",
    "failed": "f.arrival IS NOT NULL",
}


class Search(NamedTuple):
    key_prefix: str
    endings: frozenset[str] = frozenset(_ENDINGS)
    node: str | None = None
    group_number: int | None = None
    since: float | None = None
    until: float | None = None
    """These two bound the release, on the timeline."""

    def scanned(self) -> tuple[str, list[object]]:
        """The table to go through by arrival, as `s`, and the start of a condition on it."""
        if self.group_number is None:
            return "lightloom_transfers s WHERE", []
        return "lightloom_terms s WHERE s.group_number = ? AND", [self.group_number]

    def page(self, after: int, last: int, limit: int) -> tuple[str, list[object]]:
        """Arrival and key of the matches among the arrivals above `after`, up to `last`."""
        tables, lead = "lightloom_transfers t", "t"
        if self.group_number is not None:
            tables, lead = "lightloom_terms s JOIN lightloom_transfers t ON t.arrival = s.arrival", "s"
        # No index on keys helps here: PostgreSQL orders text by the database's language.
        tests: list[tuple[str, object]] = [
            (f"{lead}.arrival > ?", after),
            (f"{lead}.arrival <= ?", last),
            ("substr(t.key, 1, length(CAST(? AS TEXT))) = ?", self.key_prefix),
            ("s.group_number = ?", self.group_number),
            ("(t.src = ? OR t.dst = ?)", self.node),
            ("t.release >= ?", self.since),
            ("t.release < ?", self.until),
        ]
        tests = [(test, value) for test, value in tests if value is not None]
        endings = " OR ".join(f"({_ENDINGS[name]})" for name in sorted(self.endings)) or "1 = 0"
        statement = f"""SELECT t.arrival, t.key FROM {tables}
            LEFT JOIN lightloom_results r ON r.arrival = t.arrival
            LEFT JOIN lightloom_failures f ON f.arrival = t.arrival
            WHERE {" AND ".join(test for test, _ in tests)} AND ({endings}) ORDER BY {lead}.arrival LIMIT ?"""
        return statement, [*(value for test, value in tests for _ in range(test.count("?"))), limit]
