"""The settings that a flag can override, and that a sweep can vary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from controller.analysis.simulation.scenario import Scenario
from controller.config import schema, values
from controller.core.fabric.cabling import MOST_CHANNELS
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

    @property
    def suits_slots(self) -> bool:
        """Whether it is a bare number. The paper's model has no seconds or bytes."""
        return self.show is _show_plain


def _degree(value: object) -> Fraction:
    return Fraction(values.whole(1, schema.MAX_DEGREE)(value))


def _speed(value: object) -> Fraction:
    speed = parse_number(value)
    if not Fraction(1, MAX_SPEED) <= speed <= MAX_SPEED:
        raise InputError(f"{quote(value)} is not between {1 / MAX_SPEED} and {MAX_SPEED}")
    return speed


def _with_switches(scenario: Scenario, count: Fraction) -> Scenario:
    if scenario.fabric and scenario.fabric.fibres:
        raise InputError("--switches gives parallel switches, but the config joins its own with [[fibres]]")
    return replace(scenario, switches=int(count))


def _with_channels(scenario: Scenario, channels: Fraction) -> Scenario:
    if not scenario.fabric or not scenario.fabric.fibres:
        raise InputError("--channels needs a config with [[fibres]], as from `lightloom init --fibres`")
    fibres = tuple(fibre._replace(channels=int(channels)) for fibre in scenario.fabric.fibres)
    return replace(scenario, fabric=replace(scenario.fabric, fibres=fibres))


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
SWITCHES = Setting(
    "switches",
    "switches",
    lambda value: Fraction(values.whole(1, schema.MAX_SWITCHES)(value)),
    _show_plain,
    _with_switches,
    max,  # The more there are, the smaller each can be.
    "most",
)
CHANNELS = Setting(
    "channels",
    "channels",
    lambda value: Fraction(values.whole(1, MOST_CHANNELS)(value)),
    _show_plain,
    _with_channels,
    min,
    "fewest",
)

SETTINGS = (DEGREE, LINK_RATE, TICK, RECONFIG_DELAY, ROUND_TRIP, SPEED, MAX_HOPS, SWITCHES, CHANNELS)


@dataclass(frozen=True)
class Sweep:
    setting: Setting
    values: Sequence[Fraction]
