"""Dates that look like plain numbers: 20240214, and a spreadsheet's 45336.4166666667."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache, partial

from controller.errors import InputError
from controller.workloads.options import DateOrder

_SPREADSHEET_EPOCH_DAYS = 25569
_SPREADSHEET_DAYS = (36526, 54789)  # the years 2000 to 2049
_LONGEST_LOG_DAYS = 3 * 366
_YEARS = range(1990, 2100)
_YEAR_FIRST = {8: "YYYYMMDD", 10: "YYYYMMDDhh", 12: "YYYYMMDDhhmm"}
_YEAR_LAST = {"dmy": "DDMMYYYY", "mdy": "MMDDYYYY"}


@dataclass(frozen=True)
class Spelling:
    name: str
    unix_seconds: Callable[[Decimal], Decimal]


def from_spreadsheet_days(days: Decimal) -> Decimal:
    # A spreadsheet keeps about a microsecond, so digits beyond the millisecond are noise.
    return ((days - _SPREADSHEET_EPOCH_DAYS) * 86_400_000).to_integral_value() / 1000


def numbered_dates(values: list[Decimal], order: DateOrder | None, notices: list[str]) -> Spelling | None:
    """How all these numbers spell dates, if they do. Raises `InputError` if they may as well be seconds."""
    earliest, latest = min(values), max(values)
    if _SPREADSHEET_DAYS[0] <= earliest and latest < _SPREADSHEET_DAYS[1]:
        if _are_fractions_of_days(values):
            return Spelling("a spreadsheet's day numbers", _from_whole_second_days)
        if latest - earliest <= _LONGEST_LOG_DAYS:
            raise InputError(
                f"releases from {earliest:f} to {latest:f} may be a spreadsheet's dates, or seconds: "
                "give --time-unit excel or --time-unit s"
            )
        notices.append("releases are read as seconds; for spreadsheet dates, give --time-unit excel")
    if earliest < 10**6 or latest >= 10**12 or any(value % 1 for value in values):
        return None
    pattern = _year_first(set(values)) or _year_last(set(values), order)
    return Spelling(f"dates spelled {pattern}", partial(_unix_seconds, pattern)) if pattern else None


def _are_fractions_of_days(values: list[Decimal]) -> bool:
    """Long fractions that all come to whole seconds of a day, as 0.4166666667 does, are no accident."""
    long_fractions = any(value != round(value, 6) for value in values)
    return long_fractions and all(abs(value * 86400 - round(value * 86400)) < 0.005 for value in values)


def _from_whole_second_days(days: Decimal) -> Decimal:
    return round(from_spreadsheet_days(days), 2)


def _year_first(values: set[Decimal]) -> str | None:
    pattern = _YEAR_FIRST.get(len(str(int(min(values)))))
    if pattern is None or max(values) // 10 ** (len(pattern) - 4) not in _YEARS:
        return None
    others = [value for value in values if _moment(pattern, value) is None]
    # Among Unix times, which have ten digits too, a few look like dates by chance.
    if others and 2 * len(others) <= len(values) and len(pattern) == 8:
        raise InputError(
            f"the releases look like dates spelled {pattern}, but {min(others):f} is none; "
            "if they count seconds, give --time-unit s"
        )
    return None if others else pattern


def _year_last(values: set[Decimal], order: DateOrder | None) -> str | None:
    patterns = [_YEAR_LAST[order]] if order else list(_YEAR_LAST.values())
    fitting = [pattern for pattern in patterns if all(_moment(pattern, value) for value in values)]
    # Round numbers such as 1012000 fit too, and one value alone proves little.
    if not order and (len(values) < 2 or all(value % 1000 == 0 for value in values)):
        return None
    if len(fitting) > 1:
        raise InputError(
            f"{min(values):08f} may be a date with the day or the month first, or seconds: "
            "give --date-order dmy, --date-order mdy or --time-unit s"
        )
    return fitting[0] if fitting else None


def _unix_seconds(pattern: str, value: Decimal) -> Decimal:
    if (moment := _moment(pattern, value)) is None:
        raise InputError(f"{value:f} is not a date spelled {pattern}")
    return Decimal(int(moment.timestamp()))


@lru_cache(maxsize=4096)
def _moment(pattern: str, value: Decimal) -> datetime | None:
    digits = str(int(value)).zfill(len(pattern))
    year, month, day, hour, minute = (
        int(digits[pattern.find(letter) : pattern.rfind(letter) + 1] or 0) for letter in "YMDhm"
    )
    if len(digits) > len(pattern) or year not in _YEARS:
        return None
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
