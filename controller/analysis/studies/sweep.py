"""The settings that a flag can override, and that a sweep can vary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from controller.analysis.simulation.scenario import Scenario
from controller.config import schema, values
from controller.errors import InputError, quote
from controller.units import format_duration, format_rate, parse_duration, parse_number, parse_rate

MAX_SPEED = 1000


@dataclass(frozen=True)
class Setting:
    key: str
    """Its name in JSON and CSV."""
    title: str
    parse: Callable[[object], Fraction]
    show: Callable[[Fraction], str]
    apply: Callable[[Scenario, Fraction], Scenario]
    cheapest: Callable[[Sequence[Fraction]], Fraction]
    """Picks the value that asks least of the hardware."""
    superlative: str
    """What that value is called."""


def _degree(value: object) -> Fraction:
    return Fraction(values.whole(1, schema.MAX_DEGREE)(value))


def _speed(value: object) -> Fraction:
    speed = parse_number(value)
    if not Fraction(1, MAX_SPEED) <= speed <= MAX_SPEED:
        raise InputError(f"{quote(value)} is not between {1 / MAX_SPEED} and {MAX_SPEED}")
    return speed


def plain(value: Fraction) -> int | float:
    """For JSON and CSV."""
    return int(value) if value.denominator == 1 else float(value)


def _show_plain(value: Fraction) -> str:
    return str(plain(value))


DEGREE = Setting(
    "degree",
    "degree",
    _degree,
    _show_plain,
    lambda scenario, degree: replace(scenario, degrees=dict.fromkeys(scenario.degrees, int(degree))),
    min,
    "lowest",
)
LINK_RATE = Setting(
    "link_rate",
    "link rate",
    parse_rate,
    format_rate,
    lambda scenario, rate: replace(scenario, link_bits_per_second=rate),
    min,
    "lowest",
)
TICK = Setting(
    "tick",
    "tick",
    values.period,
    format_duration,
    lambda scenario, seconds: replace(scenario, tick_seconds=seconds),
    max,
    "longest",
)
RECONFIG_DELAY = Setting(
    "reconfig_delay",
    "delay",
    parse_duration,
    format_duration,
    lambda scenario, seconds: replace(scenario, reconfig_delay_seconds=seconds),
    max,
    "longest",
)
ROUND_TRIP = Setting(
    "round_trip",
    "round trip",
    values.short_duration,
    format_duration,
    lambda scenario, seconds: replace(scenario, round_trip=seconds),
    max,
    "longest",
)
SPEED = Setting(
    "speed",
    "speed",
    _speed,
    _show_plain,
    lambda scenario, speed: replace(scenario, speed=speed),
    min,
    "lowest",
)
MAX_HOPS = Setting(
    "max_hops",
    "max hops",
    lambda value: Fraction(values.whole(1, schema.MAX_HOPS)(value)),
    _show_plain,
    lambda scenario, hops: replace(scenario, max_hops=int(hops)),
    min,
    "lowest",
)


@dataclass(frozen=True)
class Sweep:
    setting: Setting
    values: Sequence[Fraction]
