"""Times as people type and read them."""

import re
import sys
import time
from datetime import UTC, datetime, timedelta

from controller.errors import InputError, quote
from controller.protocol.times import check_moment, check_time, format_moment, on_timeline, parse_span
from controller.units import format_duration

LONG_PAST_SECONDS = 3600

_NUMBER = re.compile(r"\d+(\.\d*)?", re.ASCII)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.ASCII)


def parse_when(flag: str, text: str | None) -> float | str | None:
    """A time to come. A relative one stays text, for the daemon to count from its own clock."""
    if text is None:
        return None
    try:
        when = check_time(text) if text.lstrip().startswith("+") else _moment(flag, text.strip(), 1)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if isinstance(when, float) and when < time.time() - LONG_PAST_SECONDS:
        hint = (
            f" For {text} seconds from now, write +{text}."
            if _NUMBER.fullmatch(text) and when < 10**8
            else ""
        )
        print(f"warning: {flag} {text} is {format_moment(when)}, which is long past.{hint}", file=sys.stderr)
    return when


def check_expiry(release: float | str | None, expire: float | str | None) -> None:
    if expire is not None and release is not None:
        now = time.time()
        if on_timeline(expire, now, 0) <= on_timeline(release, now, 0):
            raise InputError("--expire: is not after --release, so nothing could be sent")


def parse_bound(flag: str, text: str | None) -> float | None:
    """An end of a range of times. A duration counts back from now, unless it has a plus sign."""
    if text is None:
        return None
    try:
        if span := re.fullmatch(r"([+-]?)(\d[\d.]* ?[a-z][a-z\d. ]*?)(?: ago)?", text.strip()):
            return time.time() + parse_span(span[2]) * (1 if span[1] == "+" else -1)
        return _moment(flag, text.strip(), -1)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _moment(flag: str, text: str, direction: int) -> float:
    """A time of day is its next occurrence, or with a `direction` of -1 its last."""
    from controller.workloads.text.dates import Dates

    if _NUMBER.fullmatch(text):
        return check_moment(float(text))
    if clock := _TIME_OF_DAY.fullmatch(text):
        hour, minute, second = map(int, clock.groups("0"))
        now = datetime.now()  # noqa: DTZ005
        local = now.replace(hour=hour, minute=minute, second=second, microsecond=0)
        local += timedelta(days=direction * ((local < now) == (direction > 0)))
    else:
        dates = Dates(lambda: [text], None)
        try:
            seconds = dates.unix_seconds(text)
        except InputError as error:
            raise InputError(re.sub("give --date-order.*", "write it as in 2030-01-31", str(error))) from None
        if seconds is None:
            raise InputError(f"{quote(text)} is not a time, such as +2h, 18:00 or 2030-01-31T09:00Z")
        if not dates.assumed_utc or not 86400 < seconds < 10**11:
            return check_moment(float(seconds))
        local = datetime.fromtimestamp(float(seconds), UTC).replace(tzinfo=None)
    if local.astimezone().utcoffset():
        print(
            f"notice: {flag}: read as local time, which is {format_moment(local.timestamp())}",
            file=sys.stderr,
        )
    return local.timestamp()


def format_wait(unix_seconds: float) -> str:
    """How long it is until then, roughly."""
    seconds = max(1.0, unix_seconds - time.time())
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return (
                f"{seconds / length:,.0f} {unit}"
                if seconds >= 10 * length
                else f"{seconds / length:.2g} {unit}"
            )
    return format_duration(round(seconds))
