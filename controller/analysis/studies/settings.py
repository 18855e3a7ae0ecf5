"""Makes a scenario from a config and the settings that override it, for commands, studies and Python."""

import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.studies.sweep import SETTINGS, plain
from controller.config import Config, NodeConfig, values
from controller.errors import InputError, quote, suggest
from controller.units import parse_size
from controller.workloads import options
from controller.workloads.trace import Trace

Parser = Callable[[object], Any]


def _texts(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f'{quote(value)} is not a table, such as {{size = "bytes"}}')
    return {str(key).casefold(): str(each) for key, each in value.items()}


def _size_unit(value: object) -> str:
    parse_size(f"1 {values.text(value)}")
    return str(value)


SCENARIO_KEYS: dict[str, Parser] = {
    **{setting.key: setting.parse for setting in SETTINGS},
    **dict.fromkeys(("duplex", "slots", "groups", "deadlines"), values.flag),
    "ageing": values.period,
}
READING_KEYS: dict[str, Parser] = {
    "format": values.one_of(typing.get_args(options.Format)),
    "columns": _texts,
    "constants": _texts,
    "first": values.whole(1, 10**9),
    "size_unit": _size_unit,
    "time_unit": values.one_of(typing.get_args(options.TimeUnit)),
    "date_order": values.one_of(typing.get_args(options.DateOrder)),
    "decimal": values.one_of(typing.get_args(options.DecimalMark)),
    "encoding": values.text,
    "skip_bad_rows": values.flag,
}


def parse_setting(key: str, value: object, parsers: Mapping[str, Parser], place: str = "") -> Any:
    if key not in parsers:
        raise InputError(f"unknown setting {quote(place + key)}{suggest(key, parsers)}")
    try:
        return parsers[key](value)
    except InputError as error:
        raise InputError(f"{place}{key}: {error}") from None


def read_options(given: Mapping[str, Any]) -> options.ReadOptions:
    return options.ReadOptions(**{key: given[key] for key in (*READING_KEYS, "slots") if key in given})


def build_scenario(
    config: Config | None, nodes: Iterable[str], given: Mapping[str, Any], time_zero: Decimal | int = 0
) -> Scenario:
    """`given` has parsed values for some `SCENARIO_KEYS`. Without a config, `nodes` have a port each."""
    scenario = Scenario.from_config(config or Config({name: NodeConfig(degree=1) for name in nodes}))
    if config is None:
        scenario = replace(scenario, most_per_tick=None)
    elif config.caps:
        scenario = replace(scenario, time_zero=float(time_zero))
    if given.get("slots"):
        scenario = scenario.in_slots()
    for setting in filter(lambda setting: setting.key in given, SETTINGS):
        if given.get("slots") and not setting.suits_slots:
            raise InputError(
                f"give slots or {setting.key}, not both: the paper's model has no seconds or bytes"
            )
        scenario = setting.apply(scenario, given[setting.key])
    fields = {"duplex": "duplex", "groups": "groups", "deadlines": "deadlines", "ageing": "ageing_seconds"}
    return replace(scenario, **{name: given[key] for key, name in fields.items() if key in given})


def check_columns(trace: Trace, scenario: Scenario, prefix: str = "") -> list[str]:
    """Return notices. `prefix` makes a flag of a setting's name."""
    if scenario.groups and trace.group is None:
        raise InputError(f"{prefix}groups needs a coflow trace, or one with values in a column named group")
    if scenario.deadlines and trace.deadline is None:
        raise InputError(f"{prefix}deadlines needs a trace with values in a column named deadline")
    if trace.read_deadlines is not None and not scenario.deadlines:
        return [f"the deadlines are not used without {prefix or 'the setting '}deadlines"]
    return []


def settings_of(scenario: Scenario, slots: bool) -> dict[str, object]:
    """As they came out, in seconds and bit/s. One that differs within the network is None."""

    def common(numbers: Iterable[int]) -> int | None:
        distinct = set(numbers)
        return distinct.pop() if len(distinct) == 1 else None

    def measured(value: Fraction | None) -> float | None:
        return None if slots or value is None else plain(value)

    fabric = scenario.network.fabric
    return {
        "nodes": len(scenario.degrees),
        "degree": common(scenario.degrees.values()),
        "link_rate": measured(scenario.link_bits_per_second),
        "tick": measured(scenario.tick_seconds),
        "reconfig_delay": measured(scenario.reconfig_delay_seconds),
        "round_trip": measured(scenario.mean_round_trip_seconds),
        "speed": plain(scenario.speed),
        "max_hops": scenario.max_hops,
        "switches": len(fabric.switches) if fabric else 1,
        "channels": common(fibre.channels for fibre in fabric.fibres) if fabric else None,
        "duplex": scenario.duplex,
        "slots": slots,
        "ageing": scenario.ageing_seconds and plain(scenario.ageing_seconds),
        "groups": scenario.groups,
        "deadlines": scenario.deadlines,
    }


def show_setting(key: str, value: object) -> str:
    """For people."""
    setting = next((setting for setting in SETTINGS if setting.key == key), None)
    if setting and isinstance(value, Fraction):
        return setting.show(value)
    return str(as_cell(value)).lower() if isinstance(value, bool) else str(as_cell(value))


def as_cell(value: object) -> object:
    """For CSV and JSON."""
    if isinstance(value, Fraction):
        return plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, tuple):
        return " ".join(str(as_cell(each)) for each in value)
    if isinstance(value, dict):
        return " ".join(f"{key}={each}" for key, each in value.items())
    return value
