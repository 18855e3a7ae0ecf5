"""Turns a column of seconds, Unix times, dates or times of day into seconds from time zero."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache

from controller.errors import InputError, quote
from controller.units import parse_duration
from controller.workloads.options import FIRST_UNIX_SECONDS, DateOrder
from controller.workloads.text.dates import EPOCH, Dates
from controller.workloads.text.numbered_dates import from_spreadsheet_days, numbered_dates
from controller.workloads.text.numbers import Numbers, is_number

MAX_RELEASE_SECONDS = 10**10

_UNIX_SECONDS = (FIRST_UNIX_SECONDS, MAX_RELEASE_SECONDS)
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_CLOCK = re.compile(
    r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?\s?([ap]m)?", re.ASCII | re.IGNORECASE
)
_HOUR, _DAY = 3600, 86400
_TIMES_OF_DAY = "times of day"


@dataclass(frozen=True)
class TimeBase:
    """How the values of `Releases.parse` become seconds from time zero."""

    kind: str = ""
    """What the values turned out to be, unless they count from time zero already."""
    zero: Decimal = Decimal(0)
    to_seconds: Callable[[Decimal], Decimal] = Decimal

    def seconds(self, value: Decimal | None) -> float:
        return 0.0 if value is None else float(self.to_seconds(value) - self.zero)


class Releases:
    """Reads a file's releases one by one, and then finds their time zero."""

    def __init__(self, numbers: Numbers, dates: Dates, date_order: DateOrder | None = None) -> None:
        self._numbers = numbers
        self._dates = dates
        self._first_date: str | None = None
        self._date_order = date_order
        self._has_units = False
        self._only_clocks = True
        self._clock_without_seconds: str | None = None
        self._has_half_days = False

    def parse(self, cell: str, column_unit: str) -> Decimal:
        """Seconds, or a bare number whose unit `from_time_zero` works out."""
        if ":" in cell and (clock := _CLOCK.fullmatch(cell)):
            self._only_clocks &= not column_unit
            return self._clock_seconds(clock)
        self._only_clocks = False
        counts = column_unit and cell.replace(".", "", 1).isdecimal()
        if not counts and (seconds := self._date(cell)) is not None:
            return seconds
        value, unit = self._numbers.quantity(cell)
        if value < 0:
            raise InputError(f"{quote(cell)} is before time zero")
        unit = unit or column_unit
        self._has_units |= bool(unit)
        if unit == "excel":
            value = from_spreadsheet_days(value)
        elif unit:
            value *= _seconds_in(unit)
        if not 0 <= value <= MAX_RELEASE_SECONDS * (1 if unit else 10**9):
            raise InputError(f"{quote(cell)} is not between 0 and 10^10 seconds")
        return value

    def _clock_seconds(self, clock: re.Match[str]) -> Decimal:
        hours, minutes, seconds, half = clock.groups("")
        self._has_units = True
        if half:
            if not 1 <= int(hours) <= 12:
                raise InputError(f"{quote(clock[0])} is not a time of day")
            self._has_half_days = True
            hours = str(int(hours) % 12 + (12 if half.casefold() == "pm" else 0))
        elif not seconds:
            self._clock_without_seconds = clock[0]
        return int(hours) * _HOUR + int(minutes) * 60 + Decimal(seconds.replace(",", ".") or 0)

    def _date(self, cell: str) -> Decimal | None:
        # Fourteen digits are no Unix time in any unit, but may be 20240201100000.
        if cell.replace(".", "", 1).isdecimal() and len(cell.partition(".")[0]) != 14:
            return None
        if (seconds := self._dates.unix_seconds(cell)) is not None:
            if not _UNIX_SECONDS[0] <= seconds <= _UNIX_SECONDS[1]:
                raise InputError(f"{quote(cell)} is not between the years 1974 and 2285")
            self._first_date = self._first_date or cell
            return seconds
        if not is_number(cell):
            raise InputError(f"{quote(cell)} is not seconds, a Unix time or a date such as 2024-03-01 12:00")
        return None

    def from_time_zero(
        self, values: list[Decimal | None], notices: list[str]
    ) -> tuple[TimeBase, list[float]]:
        """A missing release is time zero. Raises `InputError` if the releases are ambiguous or disagree."""
        if not (known := [value for value in values if value is not None]):
            return TimeBase(), [0.0] * len(values)
        if self._only_clocks and (running := self._times_of_day(known, notices)):
            base, later = TimeBase(_TIMES_OF_DAY, min(running)), iter(running)
            return base, [0.0 if value is None else base.seconds(next(later)) for value in values]
        if self._clock_without_seconds:
            raise InputError(
                f"{quote(self._clock_without_seconds)} may be hours and minutes, or minutes and seconds: "
                "write all three"
            )
        base = self._time_base(known, notices)
        return base, list(map(base.seconds, values))

    def as_written(self, values: list[Decimal | None], notices: list[str]) -> tuple[TimeBase, list[float]]:
        """Unix seconds for dates, and else seconds from now. A missing time is 0."""
        known, base = [value for value in values if value is not None], TimeBase()
        if known and (self._only_clocks or self._clock_without_seconds):
            raise InputError("a time of day names no day: write the date too, or a time from now such as +2h")
        if known and not self._has_units and not (self._first_date and max(known) <= MAX_RELEASE_SECONDS):
            base = replace(self._time_base(known, []), zero=Decimal(0))
        elif self._first_date:
            base = TimeBase("dates")
        if self._dates.assumed_utc:
            notices.append("dates that name no time zone are taken as UTC")
        return base, list(map(base.seconds, values))

    def deadline(self, value: Decimal, base: TimeBase, release_seconds: float) -> float:
        """Put a value of this reader on the time base of the releases."""
        # A date or a unit leaves no doubt, even where the releases are bare numbers of another kind.
        certain = (self._first_date or self._has_units) and _UNIX_SECONDS[0] <= value <= _UNIX_SECONDS[1]
        moment = value if certain else base.to_seconds(value)
        if base.zero >= _UNIX_SECONDS[0]:
            fits = _UNIX_SECONDS[0] <= moment <= _UNIX_SECONDS[1]
        else:
            fits = not (certain and self._first_date) and moment - Decimal(release_seconds) < 10**9
        if not fits:
            kind = base.kind or "seconds from time zero"
            raise InputError(f"the deadline does not count like the releases, which are {kind}")
        seconds = moment - base.zero
        if base.kind == _TIMES_OF_DAY and value < _DAY:
            while float(seconds) < release_seconds:
                seconds += _DAY
        # Nothing can end by time zero, so an earlier deadline means the same.
        return float(max(seconds, Decimal(0)))

    def _times_of_day(self, clocks: list[Decimal], notices: list[str]) -> list[Decimal] | None:
        """Seconds since the first midnight, unless the clocks show the time since the trace began."""
        if max(clocks) >= _DAY:
            return None
        steps = [later - earlier for earlier, later in itertools.pairwise(clocks)]
        # Only in a log that is otherwise in order does a long step back stand for midnight.
        if min(steps, default=0) < 0 and all(step >= 0 or step < -18 * _HOUR for step in steps):
            days = itertools.accumulate((step < 0 for step in steps), initial=0)
            clocks = [clock + day * _DAY for clock, day in zip(clocks, days, strict=True)]
            notices.append("the times of day run past midnight, and are taken to go on into the next day")
        if min(clocks) < _HOUR and not self._has_half_days:
            return None
        notices.append(
            f"releases are times of day: the earliest, {timedelta(seconds=int(min(clocks)))}, is time zero; "
            "to keep them as they are, give --time-unit s"
        )
        return clocks

    def _time_base(self, known: list[Decimal], notices: list[str]) -> TimeBase:
        earliest, latest = min(known), max(known)
        unitless = not self._has_units and not self._first_date
        if unitless and (spelling := numbered_dates(known, self._date_order, notices)):
            base = TimeBase(spelling.name, min(map(spelling.unix_seconds, known)), spelling.unix_seconds)
            notices.append(f"{self._shift_notice(base)}; if they count seconds, give --time-unit s")
            return base
        for unit, per_second in _UNIX_UNITS.items() if unitless else [("seconds", 1)]:
            if _UNIX_SECONDS[0] * per_second <= earliest and latest <= _UNIX_SECONDS[1] * per_second:
                kind = "dates" if self._first_date else f"Unix times in {unit}"
                base = TimeBase(kind, earliest / per_second, (Decimal(1) / per_second).__mul__)
                notices.append(self._shift_notice(base))
                return base
        if self._first_date or latest > (10**9 if unitless else MAX_RELEASE_SECONDS):
            raise InputError(
                f"releases run from {earliest:f} to {latest:f}, which mixes dates or Unix times with "
                "other numbers; if they all count in one unit, give --time-unit"
            )
        return TimeBase()

    def _shift_notice(self, base: TimeBase) -> str:
        zone = " (taken as UTC where they name no zone)" if self._dates.assumed_utc else ""
        zero = EPOCH + timedelta(seconds=int(base.zero))
        return f"releases are {base.kind}{zone}: the earliest, {zero:%Y-%m-%d %H:%M:%S} UTC, is time zero"


@lru_cache(maxsize=64)
def _seconds_in(unit: str) -> Decimal:
    if unit == "ps":
        return Decimal("1e-12")
    seconds = parse_duration(f"1 {unit}")
    return Decimal(seconds.numerator) / seconds.denominator
