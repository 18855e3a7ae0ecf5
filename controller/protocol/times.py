"""Times in requests: Unix seconds, ISO 8601, or relative to the moment of acceptance, as in "+2h"."""

import math
import re
from datetime import UTC, datetime

from controller.errors import InputError, quote
from controller.units import parse_duration

LAST_TIME = 10**11
"""In the year 5138. Anything later is a time in milliseconds."""

_PART = re.compile(r"\d[\d.]*(?:e[+-]?\d+)?\s*[a-z]*", re.ASCII)


def check_time(value: object) -> float | str:
    """Unix seconds, or a relative time in the one spelling that `as_asked` reads."""
    if isinstance(value, str) and value.lstrip().startswith("+"):
        return relative(parse_span(value.lstrip()[1:]))
    return check_moment(value)


def check_moment(value: object) -> float:
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value[:100].strip().upper())
        except ValueError:
            raise InputError(
                f"{quote(value)} is not an ISO 8601 time, such as 2030-01-31T09:00:00Z"
            ) from None
        if moment.tzinfo is None:
            raise InputError(f"{quote(value)} could be in any time zone: end it in Z or an offset")
        value = moment.timestamp()
    if isinstance(value, bool) or not isinstance(value, int | float) or not -math.inf < value <= LAST_TIME:
        raise InputError(f"{quote(value)} is not a time in Unix seconds")
    return float(max(0, value))


def parse_span(text: str) -> float:
    """Seconds, from a duration that may have several parts, as in "1h30min"."""
    parts = _PART.findall(spelled := text[:100].strip().casefold())
    is_whole = len(text) <= 100 and "".join(parts).replace(" ", "") == spelled.replace(" ", "")
    if len(parts) < 2 or not is_whole or not all(part[-1].isalpha() for part in parts):
        return float(parse_duration(text))
    return float(parse_duration(float(sum(map(parse_duration, parts)))))


def relative(seconds: float) -> str:
    return f"+{seconds!r}"


def as_asked(time: float | str | None) -> float | None:
    """One number for the store, by which a repeated request is known. A relative time is negative."""
    return -float(time) if isinstance(time, str) else time


def as_shown(asked: float | None) -> float | str | None:
    return f"+{-asked:.15g}s" if asked is not None and asked < 0 else asked


def on_timeline(time: float | str, now: float, skew: float) -> float:
    """`skew` is Unix time less the timeline's."""
    return now + float(time) if isinstance(time, str) else time - skew


def format_moment(unix_seconds: float) -> str:
    if unix_seconds > 2e11:
        return "after the year 8000"
    return f"{datetime.fromtimestamp(unix_seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"
