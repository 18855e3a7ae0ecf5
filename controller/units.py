"""Sizes, rates, durations and weights as people write them. Parsing is exact."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

from controller.errors import InputError, quote

MAX_SIZE_BYTES = 2**60
# Finite weights could still overflow the sums they enter.
MIN_WEIGHT, MAX_WEIGHT = 1e-100, 1e100

_QUANTITY = re.compile(
    r"([+-]?(?:\d(?:_?\d)*[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\d\s.,]\S*)?", re.ASCII
)
_PREFIXES = {
    "": 1,
    **{letter: 1000**power for power, letter in enumerate("kmgtpe", 1)},
    **{f"{letter}i": 1024**power for power, letter in enumerate("kmgtpe", 1)},
}
_BYTES = {prefix + name: scale for prefix, scale in _PREFIXES.items() for name in ("", "b", "byte", "bytes")}
_BITS_PER_SECOND = {
    prefix + name: scale
    for prefix, scale in _PREFIXES.items()
    for name in ("", "bps", "b/s", "bit", "bit/s", "bits/s")
}
_SECONDS = {
    name: scale
    for names, scale in (
        (("ns",), Fraction(1, 10**9)),
        (("us", "\N{GREEK SMALL LETTER MU}s"), Fraction(1, 10**6)),
        (("ms",), Fraction(1, 1000)),
        (("", "s", "sec", "second", "seconds"), Fraction(1)),
        (("m", "min", "minute", "minutes"), Fraction(60)),
        (("h", "hour", "hours"), Fraction(3600)),
        (("d", "day", "days"), Fraction(86400)),
    )
    for name in names
}


def _quantity(value: object, units: Mapping[str, int | Fraction], what: str) -> Fraction:
    if isinstance(value, int) and not isinstance(value, bool):
        return Fraction(value)
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(repr(value))
    match = None
    if isinstance(value, str) and len(value) <= 100:
        match = _QUANTITY.fullmatch(" ".join(value.split()))
    if match is None or (unit := (match[2] or "").casefold()) not in units:
        raise InputError(f"{quote(value)} is not {what}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(f"{quote(value)} is ambiguous: write a decimal point, or no thousands separator")
    return Fraction(match[1].replace("_", "").replace(",", ".")) * units[unit]


def parse_number(value: object) -> Fraction:
    """A finite number with no unit."""
    return _quantity(value, {"": 1}, "a finite number")


def parse_size(value: object) -> int:
    """Bytes, from a number or from text such as "1.5 GB". A part of a byte counts as a byte."""
    if isinstance(value, str) and re.search(r"[KMGTPE]i?b\s*$", value[-100:]):
        raise InputError(f"{quote(value)} could mean bits: sizes are in bytes, with a capital B")
    size = _quantity(value, _BYTES, 'a size, such as 1500 or "1.5 GB"')
    if not 1 <= size <= MAX_SIZE_BYTES:
        raise InputError(f"{quote(value)} is not between 1 and 2^60 bytes")
    return math.ceil(size)


def parse_weight(value: object) -> float:
    """A weight: finite and above 0."""
    if type(value) is float and MIN_WEIGHT <= value <= MAX_WEIGHT:
        return value  # as in nearly every request, where an exact fraction would be the dearest step
    weight = parse_number(value)
    if weight <= 0:
        raise InputError(f"{quote(value)} is not above 0")
    if weight > 2 * MAX_WEIGHT or not MIN_WEIGHT <= float(weight) <= MAX_WEIGHT:
        raise InputError(f"{quote(value)} is not between {MIN_WEIGHT} and {MAX_WEIGHT}")
    return float(weight)


def parse_rate(value: object) -> Fraction:
    """Bits a second, from a number or from text such as "10Gbps" or "125 MB/s"."""
    rate = _quantity(value, _BITS_PER_SECOND, 'a rate, such as "10Gbps"')
    if isinstance(value, str) and re.search(r"B(ps|/s)\s*$", value):
        rate *= 8
    if not 0 < rate <= 10**18:
        raise InputError(f"{quote(value)} is not above 0 and at most 10^18 bit/s")
    return rate


def parse_duration(value: object) -> Fraction:
    """Seconds, from a number or from text such as "100ms"."""
    seconds = _quantity(value, _SECONDS, 'a duration, such as "100ms" or "2s"')
    if not 0 <= seconds <= 10**10:
        raise InputError(f"{quote(value)} is not between 0 and 10^10 seconds")
    return seconds


def _scaled(amount: float, unit: str) -> str:
    for prefix in ("", "k", "M", "G", "T", "P"):
        if abs(amount) < 999.5:
            return f"{amount:.3g} {prefix}{unit}"
        amount /= 1000
    return f"{amount:.3g} E{unit}"


def format_size(size_bytes: float) -> str:
    """Three digits and a unit, such as "1.5 GB"."""
    return _scaled(size_bytes, "B")


def format_rate(bits_per_second: float | Fraction) -> str:
    """Three digits and a unit, such as "10 Gbit/s"."""
    return _scaled(float(bits_per_second), "bit/s")


def format_duration(seconds: float | Fraction) -> str:
    """Three digits or more and a unit, such as "250 ms"."""
    seconds = float(seconds)
    if 0 < seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 999.5 else f"{seconds:,.0f} s"
