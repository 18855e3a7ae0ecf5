"""Every bound on one trace, each with a line on how far it can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from controller.analysis.bounds.dual import SPEED, certificate
from controller.analysis.bounds.lp import lp_bound
from controller.analysis.bounds.online import online_bound
from controller.analysis.bounds.optimum import optimum
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.studies.table_text import format_number
from controller.workloads.trace import Row

_RAN_OUT = "raise --time-limit"


@dataclass(frozen=True)
class Finding:
    value: float | None
    """A weighted flow time that no schedule can beat, or None if the method gave none."""
    remark: str
    details: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    title: str
    key: str
    """Its name in JSON."""
    find: Callable[[Sequence[Row], Scenario, float], Finding]
    """Takes a time limit in seconds. Raises `InputError` if the method does not suit the trace."""


def _online(rows: Sequence[Row], scenario: Scenario, _: float) -> Finding:
    return Finding(online_bound(rows, scenario), "each node on its own")


def _lp(rows: Sequence[Row], scenario: Scenario, time_limit_seconds: float) -> Finding:
    found = lp_bound(rows, scenario, time_limit_seconds)
    if found is None:
        return Finding(None, f"not solved in time; {_RAN_OUT}", {"solved": False})
    remark = "solved" if found.solved else f"a bound, but below the LP's own; {_RAN_OUT}"
    return Finding(
        found.value, remark, {"solved": found.solved, "fractional_flow_time": found.fractional_flow_time}
    )


def _optimum(rows: Sequence[Row], scenario: Scenario, time_limit_seconds: float) -> Finding:
    found = optimum(rows, scenario, time_limit_seconds)
    if found.value is None:
        remark = f"between {format_number(found.at_least)} and {format_number(found.at_most)}; {_RAN_OUT}"
    else:
        remark = (
            "proven, but for no delay" if scenario.reconfig_delay_seconds or scenario.round_trip else "proven"
        )
    ends = {"at_least": found.value or found.at_least, "at_most": found.at_most}
    return Finding(found.value, remark, {"proven": found.value is not None, **ends})


def _dual(rows: Sequence[Row], scenario: Scenario, _: float) -> Finding:
    found = certificate(rows, scenario)
    details = {"feasible": found.feasible, "speed": SPEED, "constraints_checked": found.constraints_checked}
    if not found.feasible:
        return Finding(None, "not feasible, so it proves nothing", details)
    return Finding(found.value, f"from hdf at speed {SPEED}; feasible, checked exactly", details)


METHODS = {
    "dual": Method("dual certificate", "dual_bound", _dual),
    "online": Method("online bound", "online_bound", _online),
    "lp": Method("LP bound", "lp_bound", _lp),
    "optimum": Method("optimum", "optimum", _optimum),
}
