"""Dates in the spellings of logs and spreadsheets."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property

from controller.errors import InputError, quote
from controller.workloads.options import DateOrder

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: number for number, name in enumerate(_MONTHS.split(), 1) for end in (3, 4, 9)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = (
    r"(?:(?:,? |[t:_])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<half>[ap]m)?)? ?(?P<zone>z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<zone_hours>[01]?\d)(?::?(?P<zone_minutes>[0-5]\d))?)?"
)
_EITHER_ORDER = r"(?P<one>\d\d?)[/-](?P<two>\d\d?)[/-](?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(_WEEKDAY + day + _TIME, re.ASCII)
    for day in (
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}|\d\d)",
        _EITHER_ORDER,
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?=[ t_]\d\d?:)",
        r"(?P<day>\d\d?)[ /-](?P<month>[a-z]{3,9})\.?[ /-](?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
# Spellings that only need their parts moved or set apart: ISO 8601's basic form, and that of `date`.
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)(?!\d)", re.ASCII)
_COMPACT_MINUTES = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[t _-](\d\d)(\d\d)(?!\d)", re.ASCII)
_YEAR_LAST = re.compile(r"([a-z]{3} \d\d?) (\d\d?:.*) (\d{4})$", re.ASCII)
_ZONE_NAME = re.compile(r"\d:\d\d (?:[ap]m )?([a-z]{3,4})$")


class Dates:
    """Reads the dates of one file. One that is ambiguous, such as 01/02/2024, is settled by the others."""

    def __init__(self, cells: Callable[[], Iterable[str]], order: DateOrder | None) -> None:
        self._cells = cells
        self._given_order = order
        self.assumed_utc = False

    def unix_seconds(self, cell: str) -> Decimal | None:
        """None if `cell` is not spelled like a date."""
        spelled = " ".join(cell[:100].lower().split())
        spelled = _COMPACT_MINUTES.sub(r"\1-\2-\3 \4:\5", spelled)
        spelled = _YEAR_LAST.sub(r"\1 \3 \2", _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", spelled))
        match = next(filter(None, (spelling.fullmatch(spelled) for spelling in _SPELLINGS)), None)
        if match is None:
            if zone := _ZONE_NAME.search(spelled):
                raise InputError(
                    f"the time zone {zone[1].upper()} is ambiguous: write an offset, such as +01:00"
                )
            return None
        parts = match.groupdict("")
        if "one" in parts:
            parts["day"], parts["month"] = self._day_and_month(cell, parts["one"], parts["two"])
        try:
            elapsed = _moment(parts) - EPOCH
        except ValueError as error:
            raise InputError(f"{quote(cell)} is not a date: {error}") from None
        self.assumed_utc |= not parts["zone"] and not parts["sign"]
        offset_seconds = 3600 * int(parts["zone_hours"] or 0) + 60 * int(parts["zone_minutes"] or 0)
        seconds = elapsed // timedelta(seconds=1) + offset_seconds * (1 if parts["sign"] == "-" else -1)
        return seconds + Decimal(f"0.{parts['fraction']}")

    def _day_and_month(self, cell: str, one: str, two: str) -> tuple[str, str]:
        if self._order is None and int(one) != int(two):
            raise InputError(
                f"{quote(cell)} is ambiguous, as the day or the month may come first: "
                "give --date-order dmy or --date-order mdy"
            )
        return (two, one) if self._order == "mdy" else (one, two)

    @cached_property
    def _order(self) -> DateOrder | None:
        if self._given_order:
            return self._given_order
        for cell in self._cells():
            match = re.search(rf"(?<![\d/-]){_EITHER_ORDER}", cell[:100], re.ASCII)
            if match and max(int(match["one"]), int(match["two"])) > 12:
                return "dmy" if int(match["one"]) > 12 else "mdy"
        return None


def _moment(parts: dict[str, str]) -> datetime:
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= 70 else 2000
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_NUMBERS.get(parts["month"])
    if month is None:
        raise ValueError(f"{parts['month']!r} is not an English month")
    minute, second = int(parts["minute"] or 0), int(parts["second"] or 0)
    return datetime(year, month, int(parts["day"]), hour, minute, second, tzinfo=UTC)
