"""Turns a column of seconds, Unix times or dates into seconds from time zero."""

import re
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache

from controller.errors import InputError, quote
from controller.units import parse_duration
from controller.workloads.dates import EPOCH, Dates
from controller.workloads.numbers import Numbers, is_number

MAX_RELEASE_SECONDS = 10**10

# No trace starts three years after its own time zero, and no log is from before 1973.
_UNIX_SECONDS = (10**8, MAX_RELEASE_SECONDS)
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_SPREADSHEET_EPOCH_DAYS = 25569
_SPREADSHEET_DAYS = (36526, 54789)  # the years 2000 to 2049
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)", re.ASCII)


class Releases:
    """Reads a file's releases one by one, and then finds their time zero."""

    def __init__(self, numbers: Numbers, dates: Dates) -> None:
        self._numbers = numbers
        self._dates = dates
        self._first_date: str | None = None
        self._has_units = False

    def parse(self, cell: str, column_unit: str) -> Decimal:
        """Seconds, or a bare number whose unit `from_time_zero` works out."""
        counts = column_unit and cell.replace(".", "", 1).isdecimal()
        if not counts and (seconds := self._date_or_clock(cell)) is not None:
            return seconds
        value, unit = self._numbers.quantity(cell)
        if value < 0:
            raise InputError(f"{quote(cell)} is before time zero")
        unit = unit or column_unit
        self._has_units |= bool(unit)
        if unit == "excel":
            # A spreadsheet keeps about a microsecond, so digits beyond the millisecond are noise.
            value = ((value - _SPREADSHEET_EPOCH_DAYS) * 86_400_000).to_integral_value() / 1000
        elif unit:
            value *= _seconds_in(unit)
        if not 0 <= value <= MAX_RELEASE_SECONDS * (1 if unit else 10**9):
            raise InputError(f"{quote(cell)} is not between 0 and 10^10 seconds")
        return value

    def _date_or_clock(self, cell: str) -> Decimal | None:
        # Fourteen digits are no Unix time in any unit, but may be 20240201100000.
        if cell.replace(".", "", 1).isdecimal() and len(cell.partition(".")[0]) != 14:
            return None
        if (seconds := self._dates.unix_seconds(cell)) is not None:
            if not _UNIX_SECONDS[0] <= seconds <= _UNIX_SECONDS[1]:
                raise InputError(f"{quote(cell)} is not between the years 1974 and 2285")
            self._first_date = self._first_date or cell
            return seconds
        if clock := _CLOCK.fullmatch(cell):
            self._has_units = True
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + Decimal(clock[3].replace(",", "."))
        if not is_number(cell):
            raise InputError(f"{quote(cell)} is not seconds, a Unix time or a date such as 2024-03-01 12:00")
        return None

    def from_time_zero(self, values: list[Decimal | None], notices: list[str]) -> list[float]:
        """A missing release is time zero. Raises `InputError` if the earliest and the latest do not agree."""
        known = [value for value in values if value is not None] or [Decimal(0)]
        earliest, latest = min(known), max(known)
        unitless = not self._has_units and not self._first_date
        for unit, per_second in _UNIX_UNITS.items() if unitless else [("seconds", 1)]:
            if _UNIX_SECONDS[0] * per_second <= earliest and latest <= _UNIX_SECONDS[1] * per_second:
                notices.append(self._shift_notice(earliest / per_second, unit))
                return [0.0 if value is None else float((value - earliest) / per_second) for value in values]
        if self._first_date or latest > (10**9 if unitless else MAX_RELEASE_SECONDS):
            raise InputError(
                f"releases run from {earliest:f} to {latest:f}, which mixes dates or Unix times with "
                "other numbers; if they all count in one unit, give --time-unit"
            )
        if unitless and _SPREADSHEET_DAYS[0] <= earliest and latest < _SPREADSHEET_DAYS[1]:
            notices.append("releases are read as seconds; for spreadsheet dates, give --time-unit excel")
        return [float(value or 0) for value in values]

    def _shift_notice(self, zero_seconds: Decimal, unit: str) -> str:
        kind = "dates" if self._first_date else f"Unix times in {unit}"
        zone = " (taken as UTC where they name no zone)" if self._dates.assumed_utc else ""
        zero = EPOCH + timedelta(seconds=int(zero_seconds))
        return f"releases are {kind}{zone}: the earliest, {zero:%Y-%m-%d %H:%M:%S} UTC, is time zero"


@lru_cache(maxsize=64)
def _seconds_in(unit: str) -> Decimal:
    seconds = parse_duration(f"1 {unit}")
    return Decimal(seconds.numerator) / seconds.denominator
