"""Turns each point of a study into a scenario, and a way to make its workload from a seed.

All files are read here, once. So a worker needs none of them, and sees no config's secrets.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from controller.analysis.simulation.failures import Failures
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.unused_settings import unused_settings
from controller.analysis.studies import settings
from controller.analysis.studies.design import Point
from controller.config import Config, load_config, values
from controller.errors import InputError
from controller.workloads.generate import generators, ingredients
from controller.workloads.generate.collectives import training_job
from controller.workloads.generate.distributions import Sizes
from controller.workloads.trace import Trace
from controller.workloads.traces.outages import read_outages
from controller.workloads.traces.reading import read_trace

_Value = TypeVar("_Value")
_Maker = Callable[[Sequence[Trace], int], Trace]

_FILES = ("config", "outages", "trace", "matrix", "sizes")
_DEFAULT_NODES, _DEFAULT_DEGREE = 8, 2


@dataclass(frozen=True, eq=False)
class Case:
    point: Point
    scenario: Scenario
    make: _Maker
    """Takes the traces that were read, and a seed."""
    settings: dict[str, Any]
    """The point's, with its defaults filled in."""
    digests: dict[str, str]
    """Of the files that the settings name."""


class Cases:
    def __init__(self, folder: Path) -> None:
        """Files are named from `folder`."""
        self.traces: list[Trace] = []
        self.notices: dict[str, None] = {}
        self.files: set[Path] = set()
        self._folder = folder
        self._known: dict[str, Any] = {}

    def of(self, point: Point) -> Case:
        given = dict(point.settings)
        for one, other in ("config", "nodes"), ("matrix", "nodes"), ("matrix", "skew"):
            if one in given and other in given:
                raise InputError(f"give {one} or {other}, not both")
        if point.kind == "lower_bound_instance":
            given = {"slots": True, "degree": 1} | given
        config = self._once(load_config, self._path(given["config"])) if "config" in given else None
        if config:
            self._note(given["config"], unused_settings(config, bool(given.get("slots"))))
        else:
            given.setdefault("degree", _DEFAULT_DEGREE)
        build = {"trace": self._trace, "collective": self._collective, "poisson": self._poisson}
        scenario, make = build.get(point.kind, _lower_bound_instance)(given, config)
        if "outages" in given:
            trace = self._read(given)[1] if point.kind == "trace" else Trace.from_rows([])
            path, options = self._path(given["outages"]), settings.read_options(given)
            scenario = replace(scenario, outages=self._once(read_outages, path, trace.time_zero, options))
        Failures(scenario)
        files = {key: self._path(given[key]) for key in _FILES if key in given}
        self.files.update(files.values())
        digests = {key: self._once(_digest, path) for key, path in files.items() if path.is_file()}
        if config:
            # Environment variables may have changed it.
            digests["network"] = repr((config.network, config.scheduler, config.limits.transfers_per_tick))
        return Case(point, scenario, make, given, digests)

    def _trace(self, given: dict[str, Any], config: Config | None) -> tuple[Scenario, _Maker]:
        number, trace = self._read(given)
        scenario = settings.build_scenario(config, trace.nodes(), given, trace.time_zero)
        self._note(given["trace"], settings.check_columns(trace, scenario))
        stretch = _load(trace, scenario) / given["load"] if "load" in given else 1.0
        return scenario, partial(_stretched, number, stretch)

    def _collective(self, given: dict[str, Any], config: Config | None) -> tuple[Scenario, _Maker]:
        scenario = settings.build_scenario(config, _numbered(given), given)
        members = [node for node, ports in _capacities(scenario).items() if ports]
        given.setdefault("sizes", ingredients.default_sizes(bool(given.get("slots")), len(members)))
        job = partial(
            training_job, given["collective"], members, self._sizes(given), given.setdefault("steps", 1)
        )
        return scenario, lambda _, seed: job(seed)

    def _poisson(self, given: dict[str, Any], config: Config | None) -> tuple[Scenario, _Maker]:
        slots, matrix = bool(given.get("slots")), None
        if "matrix" in given:
            path, number = self._path(given["matrix"]), given.get("matrix_number")
            key = f"matrix {path} {number} {given.get('config')}"
            if key not in self._known:
                self._known[key] = ingredients.named_matrix(path, number, None, config)
            matrix = self._known[key]
            self._note(given["matrix"], [matrix.summary, *matrix.notices])
        scenario = settings.build_scenario(config, matrix.nodes if matrix else _numbered(given), given)
        ports = _capacities(scenario)
        demand = matrix.demands if matrix else given.setdefault("skew", 0.0)
        ends, notices = generators.joinable_ends(ports, scenario.reach, demand)
        self._note(given.get("matrix", ""), notices)
        given.setdefault("sizes", ingredients.default_sizes(slots))
        workload = generators.Poisson(
            ports,
            self._sizes(given),
            load=given.setdefault("load", 0.7),
            link_bytes_per_second=float(scenario.link_bits_per_second / 8),
            ends=ends,
            weights=given.setdefault("weights", (1.0,)),
        )
        seconds = float(given["duration"]) if "duration" in given else None
        count = given.get("count") if seconds else given.setdefault("count", 1000)
        workload.take(0, count, seconds)  # It refuses what is too large before it draws anything.
        return scenario, partial(_drawn, workload, count, seconds, slots)

    def _sizes(self, given: dict[str, Any]) -> Sizes:
        spelling = given["sizes"]
        if ingredients.names_a_file(spelling, self._folder):
            spelling = str(self._path(spelling).absolute())
        sizes, notices = self._once(ingredients.read_sizes, spelling)
        self._note(given["sizes"], notices)
        return sizes.scaled(given.setdefault("scale", 1.0))

    def _read(self, given: dict[str, Any]) -> tuple[int, Trace]:
        trace = self._once(read_trace, self._path(given["trace"]), settings.read_options(given))
        self._note(given["trace"], [trace.summary, *trace.notices])
        if not any(trace is each for each in self.traces):
            self.traces.append(trace)
        return next(number for number, each in enumerate(self.traces) if each is trace), trace

    def _path(self, name: str) -> Path:
        return self._folder / values.path(name)

    def _once(self, read: Callable[..., _Value], *arguments: object) -> _Value:
        if (key := repr((read.__name__, arguments))) not in self._known:
            self._known[key] = read(*arguments)
        value: _Value = self._known[key]
        return value

    def _note(self, name: str, notices: Sequence[str]) -> None:
        self.notices |= dict.fromkeys(f"{name}: {notice}" for notice in notices)


def _lower_bound_instance(given: dict[str, Any], config: Config | None) -> tuple[Scenario, _Maker]:
    rows = partial(generators.lower_bound_instance, given["lower_bound_instance"])
    nodes = Trace.from_rows(rows()).nodes()
    return settings.build_scenario(config, nodes, given), lambda _, seed: Trace.from_rows(rows(seed=seed))


def _drawn(
    workload: generators.Poisson, count: int | None, seconds: float | None, slots: bool, _: object, seed: int
) -> Trace:
    rows = workload.take(seed, count, seconds)
    return Trace.from_rows(list(map(generators.in_whole_slots, rows) if slots else rows))


def _stretched(number: int, stretch: float, traces: Sequence[Trace], seed: int) -> Trace:
    """Each deadline stays as far behind its release as it was."""
    trace = traces[number]
    if stretch == 1:
        return trace
    releases = np.round(trace.release * stretch, 9)
    deadlines = None if trace.read_deadlines is None else trace.read_deadlines + (releases - trace.release)
    return replace(trace, release=releases, read_deadlines=deadlines)


def _load(trace: Trace, scenario: Scenario) -> float:
    """Of the busiest node, from the first release to the last, as `generate` counts it."""
    if not (seconds := float(np.ptp(trace.release))):
        raise InputError("load cannot be set for a trace whose transfers are all released at once")
    ports = _capacities(scenario)
    node_bytes = np.bincount(np.r_[trace.src, trace.dst], np.r_[trace.size, trace.size]).tolist()
    shares = (
        size / ports[node]
        for node, size in zip(trace.node_names, node_bytes, strict=False)
        if ports.get(node)
    )
    return float(max(shares, default=1.0) * 8 / float(scenario.link_bits_per_second) / seconds)


def _capacities(scenario: Scenario) -> dict[str, float]:
    return ingredients.capacities(scenario.degrees, scenario.links, scenario.link_bits_per_second)


def _numbered(given: dict[str, Any]) -> list[str]:
    return list(map(str, range(given.get("nodes", _DEFAULT_NODES))))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
