"""Reads a study's file: its workloads, axes, policies and seeds."""

import itertools
import math
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from controller.analysis.studies.contenders import is_all, policy_names
from controller.analysis.studies.settings import READING_KEYS, SCENARIO_KEYS, Parser, parse_setting
from controller.config import values
from controller.config.loading import MAX_CONFIG_BYTES, parse_toml
from controller.config.schema import MAX_NODES
from controller.errors import InputError, quote
from controller.textfiles import read_text
from controller.units import parse_number, parse_weight
from controller.workloads.options import MAX_TRANSFERS, Collective

MAX_POINTS = 10_000
MAX_RUNS = 200_000
_DEFAULT_SEEDS = 5


def _weights(value: object) -> tuple[object, ...]:
    if not (weights := values.list_of(parse_weight)(value if isinstance(value, str | list) else [value])):
        raise InputError("needs at least one weight")
    return weights


_KEYS: dict[str, Parser] = {
    **SCENARIO_KEYS,
    **READING_KEYS,
    **dict.fromkeys(("config", "outages", "trace", "matrix", "sizes"), values.text),
    "nodes": values.whole(2, MAX_NODES),
    "load": parse_weight,
    "count": values.whole(1, MAX_TRANSFERS),
    "duration": values.period,
    "weights": _weights,
    "scale": parse_weight,
    "skew": lambda value: float(parse_number(value)),
    "matrix_number": values.whole(1, 10**9),
    "collective": values.one_of(typing.get_args(Collective)),
    "steps": values.whole(1, MAX_TRANSFERS),
    "lower_bound_instance": values.whole(1, MAX_TRANSFERS // 2),
}
_FOR_ALL = (*SCENARIO_KEYS, "config", "outages")
KINDS: dict[str, tuple[str, ...]] = {
    "trace": ("trace", "load", *READING_KEYS),
    "collective": ("collective", "steps", "sizes", "scale", "nodes"),
    "lower_bound_instance": ("lower_bound_instance",),
    "poisson": (
        "load",
        "count",
        "duration",
        "weights",
        "sizes",
        "scale",
        "skew",
        "matrix",
        "matrix_number",
        "nodes",
    ),
}
"""The settings of each kind of workload. Any but the last is chosen by giving the setting of its name."""


class Point(NamedTuple):
    """One workload, at one value of each axis that applies to it."""

    workload: str
    kind: str
    settings: dict[str, Any]
    place: dict[str, Any]
    """The part of `settings` that comes from the axes."""


@dataclass(frozen=True)
class Design:
    path: Path
    title: str
    axes: list[str]
    points: list[Point]
    policies: list[str]
    where_possible: bool
    """Whether a policy is left out where it cannot serve a workload."""
    seeds: list[int]


def read_design(path: Path) -> Design:
    """Raises `InputError`, which names the file and the key."""
    text = read_text(path, max_bytes=MAX_CONFIG_BYTES)
    try:
        return _design(path, _table(parse_toml(text), "the file"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _design(path: Path, document: dict[str, Any]) -> Design:
    own: dict[str, Parser] = {"title": values.text, "policies": _policies, "seeds": _seeds}
    defaults = {"title": path.stem, "policies": ["hdf"], "seeds": _DEFAULT_SEEDS}
    title, (policies, has_all), seeds = (
        parse_setting(key, document.pop(key, defaults[key]), own) for key in own
    )
    axes = {key: _axis(key, listed) for key, listed in _table(document.pop("axes", {}), "axes").items()}
    workloads = _workloads(document.pop("workloads", None) or {"default": {}})
    shared = _settings(document, "", {**_KEYS, **own, "axes": str, "workloads": str})
    for key in shared.keys() & axes.keys():
        raise InputError(f"{key} is both a setting and an axis")
    if len(workloads) * math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"the workloads and axes have more than {MAX_POINTS:,} combinations")
    points = [point for name, table in workloads.items() for point in _points(name, table, shared, axes)]
    for key in (*axes, *shared):
        if not any(key in (point.place if key in axes else point.settings) for point in points):
            raise InputError(f"{'axes.' * (key in axes)}{key} applies to none of the workloads")
    if (runs := len(points) * len(policies) * len(seeds)) > MAX_RUNS:
        raise InputError(f"that would be {runs:,} runs, and the limit is {MAX_RUNS:,}")
    return Design(path, title, list(axes), points, policies, has_all, seeds)


def _points(
    name: str, own: Mapping[str, Any], shared: Mapping[str, Any], axes: Mapping[str, list[Any]]
) -> Iterator[Point]:
    """A workload's own settings go before the axes, and before those that all workloads share."""
    kind = next((kind for keys in (own, {**shared, **axes}) for kind in KINDS if kind in keys), "poisson")
    keys = (*_FOR_ALL, *KINDS[kind])
    for key in own:
        if key not in keys:
            raise InputError(f"workloads.{name}.{key} does not apply to a {kind} workload")
    fixed = {key: value for key, value in {**shared, **own}.items() if key in keys}
    varied = [key for key in axes if key in keys and key not in own]
    for combination in itertools.product(*(axes[key] for key in varied)):
        place = dict(zip(varied, combination, strict=True))
        yield Point(name, kind, fixed | place, place)


def _table(value: object, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a table")
    table = {key.casefold().replace("-", "_"): each for key, each in value.items()}
    if len(table) < len(value):
        raise InputError(f"{place} has a key twice, in two spellings")
    return table


def _settings(table: Mapping[str, object], place: str, parsers: Mapping[str, Parser]) -> dict[str, Any]:
    for key, value in table.items():
        if isinstance(value, list) and key in _KEYS and key != "weights":
            raise InputError(f"{place}{key} takes one value; to try several, list them under [axes]")
    return {key: parse_setting(key, value, parsers, place) for key, value in table.items()}


def _workloads(value: object) -> dict[str, dict[str, Any]]:
    if isinstance(value, list):
        tables = [_table(each, "each of [[workloads]]") for each in value]
        named = {str(table.pop("name", number)): table for number, table in enumerate(tables, 1)}
        if len(named) < len(tables):
            raise InputError("two workloads have the same name")
        value = named
    if not isinstance(value, dict) or not all(isinstance(each, dict) for each in value.values()):
        raise InputError("each workload is a table of its own, as in [workloads.uniform]")
    for name in value:
        if not name.isprintable() or not 0 < len(name) <= 100:
            raise InputError(
                f"the workload's name {quote(name)} is not printable text of 1 to 100 characters"
            )
    return {
        name: _settings(_table(table, f"workloads.{name}"), f"workloads.{name}.", _KEYS)
        for name, table in value.items()
    }


def _axis(key: str, listed: object) -> list[Any]:
    if key in ("policy", "policies", "seed", "seeds"):
        raise InputError(f"axes.{key}: policies and seeds are listed at the top of the file")
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_POINTS:
        raise InputError(f"axes.{key} must list 1 to {MAX_POINTS:,} values in square brackets")
    parsed = [parse_setting(key, value, _KEYS, "axes.") for value in listed]
    return list({repr(value): value for value in parsed}.values())


def _policies(value: object) -> tuple[list[str], bool]:
    if not (listed := values.list_of(values.text)(value)):
        raise InputError("needs at least one policy")
    return policy_names(listed), any(map(is_all, listed))


def _seeds(value: object) -> list[int]:
    """A number stands for the seeds from 1 to it."""
    if isinstance(value, list) and value:
        return list(dict.fromkeys(map(values.whole(0, 2**63), value)))
    return list(range(1, values.whole(1, MAX_RUNS)(value) + 1))
