"""A node's caps, and the hours of the week at which they hold."""

import math
import re
import zoneinfo
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from controller.core.backlog.limits.ceilings import Span
from controller.errors import InputError, quote, suggest
from controller.units import parse_rate

_DAY_SECONDS = 86_400
_WEEK_SECONDS = 7 * _DAY_SECONDS
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FIRST_DAY = _DAYS.index("thursday")
"""Of Unix time."""
_LAST_YEAR_SECONDS = 200_000_000_000
_SAMPLE_WEEKS = (2870, 2896)
"""One in January and one in July, counted in Unix time."""
_RANGE = re.compile(r"\s*(?:[-\N{EN DASH}\N{EM DASH}]|\bto\b|\.\.)\s*")
_TIME = re.compile(r"(\d{1,2})(?:[:.h]?(\d\d))?(?::(\d\d))?\s*(?:([ap])\.?m\.?)?", re.ASCII)


class Hours(NamedTuple):
    """In seconds from midnight. The end may lie in the next day."""

    start: int
    end: int

    def __str__(self) -> str:
        return "-".join(
            f"{time(each // 3600 % 24, each // 60 % 60, each % 60)}".removesuffix(":00") for each in self
        )


class Rule(NamedTuple):
    """One entry of `[[caps]]`."""

    bits_per_second: Fraction
    hours: Hours | None = None
    days: frozenset[int] | None = None
    """On which the hours begin. Monday is 0."""
    zone: str | None = None
    """None is the host's."""

    @property
    def when(self) -> str:
        """For people. It is empty if that is always."""
        days = self.days and ", ".join(_DAYS[day][:3].title() for day in sorted(self.days))
        return " ".join(str(each) for each in (days, self.hours, self.zone) if each and (days or self.hours))

    def periods(self, week: int) -> Iterator[tuple[int, int]]:
        """When the zone's clocks show its hours, in this week of Unix time. An hour may come twice."""
        hours = self.hours or Hours(0, _DAY_SECONDS)
        for begins, ends, offset in _offsets(self.zone, week):
            for day in range(7 * week - 2, 7 * week + 8):
                start, end = (day * _DAY_SECONDS + each - offset for each in hours)
                if max(start, begins) < min(end, ends) and (
                    not self.days or (day + _FIRST_DAY) % 7 in self.days
                ):
                    yield max(start, begins), min(end, ends)


@dataclass(frozen=True)
class NodeCap:
    """Where several of a node's rules hold, the lowest counts."""

    rules: tuple[Rule, ...]

    def span(self, unix_seconds: float) -> Span:
        if self._constant is not None:
            return Span(-math.inf, math.inf, _bytes_per_second(self._constant))
        start, end, rule = self._piece(unix_seconds)
        return Span(start, end, _bytes_per_second(rule))

    def rule_at(self, unix_seconds: float) -> Rule | None:
        return self._constant or self._piece(unix_seconds)[2]

    def changes_at(self, unix_seconds: float) -> float:
        """When its rate is next another. It is infinite if that is never."""
        _, end, rate = self.span(unix_seconds)
        while end < unix_seconds + 2 * _WEEK_SECONDS:
            if (span := self.span(end)).bytes_per_second != rate:
                return end
            end = span.end
        return math.inf

    @cached_property
    def levels(self) -> frozenset[float]:
        return frozenset(_bytes_per_second(rule) for week in _SAMPLE_WEEKS for rule in _week(self, week)[1])

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type["NodeCap"], tuple[tuple[Rule, ...]]]:
        """Another process hashes text otherwise."""
        return NodeCap, (self.rules,)

    @cached_property
    def _hash(self) -> int:
        return hash(self.rules)

    @cached_property
    def _constant(self) -> Rule | None:
        lowest = min(self.rules, key=lambda rule: (rule.bits_per_second, bool(rule.hours or rule.days)))
        return None if lowest.hours or lowest.days else lowest

    def _piece(self, unix_seconds: float) -> tuple[int, int, Rule | None]:
        borders, rules = _week(self, math.floor(unix_seconds) // _WEEK_SECONDS)
        piece = bisect_right(borders, unix_seconds) - 1
        return borders[piece], borders[piece + 1], rules[piece]


def rate_or_zero(value: object) -> Fraction:
    is_zero = not isinstance(value, bool) and re.fullmatch(r"0+(\.0*)? *[A-Za-z/]*", str(value)[:100].strip())
    return Fraction(0) if is_zero else parse_rate(value)


def parse_hours(value: object) -> Hours:
    ends = _RANGE.split(value[:100].strip().casefold()) if isinstance(value, str) else []
    matches = [match for end in ends if (match := _TIME.fullmatch(end))]
    if len(ends) != 2 or len(matches) != 2:
        raise InputError(f'{quote(value)} is not two times of day, such as "08:00-18:00"')
    if bool(matches[0][4]) != bool(matches[1][4]):
        raise InputError(f"{quote(value)} is ambiguous: give am or pm with both times, or with neither")
    start, end = map(_seconds_of_day, matches)
    if start == end:
        raise InputError(f"{quote(value)} could mean no time or all day; leave hours out for all day")
    start %= _DAY_SECONDS
    return Hours(start, end if end > start else end + _DAY_SECONDS)


def parse_days(value: object) -> frozenset[int]:
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list) or not items or not all(isinstance(item, str) for item in items):
        raise InputError(f'{quote(value)} is not a list of days, such as ["mon-fri"] or ["sat", "sun"]')
    days = set()
    for item in items:
        ends = [_day(name) for name in _RANGE.split(item[:100].strip().casefold(), 1)]
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return frozenset(days)


def parse_zone(value: object) -> str:
    known = _zones()
    if not isinstance(value, str) or (zone := known.get(value.strip().replace(" ", "_").casefold())) is None:
        hint = suggest(str(value), known.values())
        raise InputError(f'{quote(value)} is not a time zone, such as "America/Denver" or "UTC"{hint}')
    return zone


def _seconds_of_day(match: re.Match[str]) -> int:
    hour, minute, second = (int(each or 0) for each in match.groups()[:3])
    if max(minute, second) > 59 or (hour, minute, second) > (24, 0, 0) or (match[4] and not 1 <= hour <= 12):
        raise InputError(f"{quote(match[0])} is no time of day")
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return 3600 * hour + 60 * minute + second


def _day(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name.rstrip(".")) >= 2 and day.startswith(name.rstrip(".")):
            return number
    raise InputError(f"{quote(name)} is no day of the week{suggest(name, _DAYS)}")


@cache
def _zones() -> dict[str, str]:
    return {zone.casefold(): zone for zone in zoneinfo.available_timezones()}


def _bytes_per_second(rule: Rule | None) -> float:
    return math.inf if rule is None else float(rule.bits_per_second) / 8


@lru_cache(maxsize=8192)
def _week(cap: NodeCap, week: int) -> tuple[list[int], list[Rule | None]]:
    """The times at which the week is cut into pieces, and the rule that counts in each piece."""
    periods = [
        (rule, *period) for rule in sorted(cap.rules, key=_bytes_per_second) for period in rule.periods(week)
    ]
    cuts = sorted(
        {week * _WEEK_SECONDS, (week + 1) * _WEEK_SECONDS, *(at for _, *ends in periods for at in ends)}
    )
    borders, rules = [], list[Rule | None]()
    for at in cuts[:-1]:
        rule = next((rule for rule, start, end in periods if start <= at < end), None)
        if not rules or rule != rules[-1]:
            borders.append(at)
            rules.append(rule)
    return [*borders, cuts[-1]], rules


@lru_cache(maxsize=1024)
def _offsets(zone: str | None, week: int) -> list[tuple[int, int, int]]:
    """The parts of a week in which the zone has one offset from UTC, each with that offset."""
    clocks = zoneinfo.ZoneInfo(zone) if zone else None

    def offset(at: int) -> int:
        moment = datetime.fromtimestamp(max(_DAY_SECONDS, min(at, _LAST_YEAR_SECONDS)), UTC).astimezone(
            clocks
        )
        return int(ahead.total_seconds()) if (ahead := moment.utcoffset()) else 0

    cuts = [week * _WEEK_SECONDS]
    for day in range(cuts[0], cuts[0] + _WEEK_SECONDS, _DAY_SECONDS):
        if (before := offset(day)) != offset(day + _DAY_SECONDS):
            seconds = range(day, day + _DAY_SECONDS)
            cuts.append(day + bisect_right(seconds, False, key=lambda at: offset(at) != before))
    return [(start, end, offset(start)) for start, end in pairwise([*cuts, cuts[0] + _WEEK_SECONDS])]
