"""`lightloom.simulate`: one run, from Python's values to arrays."""

import dataclasses
import datetime
import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.analysis.simulation.results import Run
from controller.analysis.simulation.simulator import SIMULATED_POLICIES
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.analysis.simulation.unused_settings import unused_settings
from controller.analysis.studies import exports, settings
from controller.analysis.studies.contenders import is_all, policy_names
from controller.analysis.studies.study import Comparison, Observer, Study
from controller.config import Config, load_config
from controller.config.loading import config_from_tables
from controller.config.own_policies import load_policy
from controller.core.policies.own import OwnPolicy
from controller.errors import InputError, quote
from controller.textfiles import Text
from controller.workloads.options import FIELDS, ReadOptions
from controller.workloads.trace import Trace
from controller.workloads.traces.outages import Outage, parse_outages, read_outages
from controller.workloads.traces.reading import parse_trace, read_trace

File = str | os.PathLike[str]
Rows = Iterable[Any] | Mapping[str, Iterable[Any]]

_IN_A_TUPLE = ("src", "dst", "size", "release", "weight")
_OUTAGE_FIELDS = ("kind", "name", "start", "end")


@dataclass(frozen=True, eq=False)
class Result:
    """The arrays have an entry for each transfer, in the order of the trace's rows. Times are in seconds."""

    summary: dict[str, Any]
    """One result of `lightloom simulate --json`."""
    ids: NDArray[Any] = field(repr=False)
    releases: NDArray[np.float64] = field(repr=False)
    """For a transfer that waited for others, when the last of them completed."""
    completions: NDArray[np.float64] = field(repr=False)
    flow_times: NDArray[np.float64] = field(repr=False)
    circuits: NDArray[Any] = field(repr=False)
    """A record for each circuit: a, b, set_up, lit and torn_down."""
    notices: list[str] = field(repr=False)
    """What the command would print on stderr."""


def simulate(
    trace: File | Rows,
    config: File | Mapping[str, Any] | None = None,
    policy: str | OwnPolicy | None = None,
    *,
    outages: File | Rows | None = None,
    **given: object,
) -> Result:
    """Run a trace through the daemon's engine on a virtual clock.

    `trace` is a file, a DataFrame, a mapping of columns, or rows: mappings, or tuples of src, dst, size,
    release and weight. `config` is a file, or a mapping with the same tables. `policy` is a name, a `Ranking`
    or a `Wiring`, and by default the config's. The other keywords are the flags of `lightloom simulate`, as
    in `degree=2`, `tick="100ms"` or `slots=True`.

    Bad input raises `ValueError`, and a fault in your policy `PolicyError`.
    """
    parsers = settings.SCENARIO_KEYS | settings.READING_KEYS
    parsed = {
        key: settings.parse_setting(key, _plain(value), parsers)
        for key, value in given.items()
        if value is not None
    }
    loaded, options = _config(config), settings.read_options(parsed)
    name, own = _policy(policy, loaded)
    read = _trace(trace, options)
    scenario = settings.build_scenario(loaded, read.nodes(), parsed, read.time_zero)
    if outages is not None:
        scenario = replace(scenario, outages=_outages(outages, read, options))
    unused = settings.check_columns(read, scenario) + (
        unused_settings(loaded, options.slots) if loaded else []
    )
    for notice in (*unused, *(each for each in read.notices if each.startswith(("dropped", "skipped")))):
        warnings.warn(notice, stacklevel=2)
    study, keeper = (
        Study(TraceColumns(read), scenario, [name], slots=options.slots, own=own, copies=False),
        _Keeper(),
    )
    study.run([keeper])
    run, order = keeper.run, slice(None) if read.file_order is None else read.file_order
    assert run.circuits is not None
    return Result(
        exports.result(study, study.comparisons[0], run.summary),
        np.array(list(read.ids), object)[order],
        run.releases[order],
        run.completions[order],
        np.array(run.flow_times)[order],
        run.circuits,
        [read.summary, *read.notices, *unused],
    )


class _Keeper(Observer):
    wants_circuits = True
    run: Run

    def run_ended(self, comparison: Comparison, run: Run) -> None:
        self.run = run


def _config(config: File | Mapping[str, Any] | None) -> Config | None:
    if config is None:
        return None
    if isinstance(config, Mapping):
        return config_from_tables(_plain(config), Path.cwd())
    return load_config(Path(config))


def _policy(policy: str | OwnPolicy | None, config: Config | None) -> tuple[str, dict[str, OwnPolicy]]:
    if isinstance(policy, OwnPolicy):
        return policy.name, {policy.name: policy}
    if is_all(policy) or not isinstance(policy, str | None):
        raise InputError(
            f"policy: {quote(policy)} is not one name, a lightloom.Ranking or a lightloom.Wiring"
        )
    folder = config.directory if config and policy is None else Path()
    (name,) = policy_names([policy if policy is not None else config.scheduler.policy if config else "hdf"])
    loaded = load_policy(name, folder, SIMULATED_POLICIES)
    return name, {} if isinstance(loaded, str) else {name: loaded}


def _trace(trace: File | Rows, options: ReadOptions) -> Trace:
    if isinstance(trace, str | os.PathLike):
        return read_trace(Path(trace), options)
    # As text, the rows get every check and every spelling that a file's rows get.
    lines = (json.dumps(row, default=str) + "\n" for row in _records(trace, _IN_A_TUPLE, FIELDS))
    if not (content := "".join(lines)):
        raise InputError("the trace has no transfers")
    return parse_trace(Text("the rows", content), replace(options, format="jsonl"))


def _outages(outages: File | Rows, trace: Trace, options: ReadOptions) -> tuple[Outage, ...]:
    if isinstance(outages, str | os.PathLike):
        return read_outages(Path(outages), trace.time_zero, options)
    rows = _records(outages, _OUTAGE_FIELDS, _OUTAGE_FIELDS)
    cells = (["" if row.get(key) is None else str(row[key]) for key in _OUTAGE_FIELDS] for row in rows)
    content = "".join(",".join('"' + cell.replace('"', '""') + '"' for cell in row) + "\n" for row in cells)
    return parse_outages(Text("the outages", content), trace.time_zero, replace(options, decimal="point"))


def _records(rows: Any, in_a_tuple: Sequence[str], attributes: Sequence[str]) -> Iterable[dict[str, Any]]:
    if hasattr(rows, "columns") or isinstance(rows, Mapping):
        columns = {str(name): rows[name] for name in getattr(rows, "columns", rows)}
        if any(isinstance(column, str) or not isinstance(column, Iterable) for column in columns.values()):
            raise InputError("a mapping needs a list for each column; put a single row in a list")
        lists = [list(column) for column in columns.values()]
        if len(set(map(len, lists))) > 1:
            lengths = ", ".join(f"{name} {len(each):,}" for name, each in zip(columns, lists, strict=True))
            raise InputError(f"the columns differ in length: {lengths}")
        rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*lists, strict=True))
    for number, row in enumerate(rows, 1):
        if names := getattr(row, "_fields", None) or getattr(getattr(row, "dtype", None), "names", None):
            row = dict(zip(names, row, strict=True))
        elif isinstance(row, tuple | list | np.ndarray) and len(row) <= len(in_a_tuple):
            row = dict(zip(in_a_tuple, row, strict=False))
        elif dataclasses.is_dataclass(row) or hasattr(row, in_a_tuple[0]):
            row = {name: getattr(row, name) for name in attributes if getattr(row, name, None) is not None}
        elif not isinstance(row, Mapping):
            raise InputError(f"row {number} is neither a mapping nor a tuple of {', '.join(in_a_tuple)}")
        yield _plain(row)


def _plain(value: Any) -> Any:
    """Of the types that TOML and JSON have. What pandas counts as missing is None."""
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, float | Fraction):
        return None if math.isnan(value) else float(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Sequence | Set):
        return [_plain(each) for each in value]
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)
