"""`lightloom bound`."""

import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.flags import network
from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.trace import TraceSource, print_notices, takes_trace
from controller.config import values
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.analysis.simulation.scenario import Scenario
    from controller.analysis.studies.bound_summary import Finding
    from controller.workloads.trace import Row

PANEL = "Analyse"

_INSTEAD = "The online bound works at any size: give --method online, or run lightloom simulate."


@takes_trace
def command(
    source: TraceSource,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M,M",
            help="Which bounds to find: dual, online, lp or optimum. Default: all that suit the trace.",
        ),
    ] = None,
    time_limit: Annotated[
        str, typer.Option(metavar="TIME", help="How long the solver may take for each of lp and optimum.")
    ] = "30s",
    as_json: Json = False,
    config_file: network.NetworkFile = None,
    degree: network.Degree = None,
    link_rate: network.LinkRate = None,
    tick: network.Tick = None,
    reconfig_delay: network.ReconfigDelay = None,
    duplex: network.Duplex = None,
    slots: network.Slots = False,
) -> None:
    """Find how low the flow time of a trace could be: LP bound, exact optimum and dual certificate.

    Example: lightloom bound trace.csv --slots --degree 2
    """
    from controller.analysis.simulation.feasibility import check_feasible
    from controller.analysis.simulation.simulator import simulate
    from controller.analysis.studies.bound_summary import METHODS

    flags = network.network_flags(
        config_file,
        slots,
        duplex,
        degree=degree,
        link_rate=link_rate,
        tick=tick,
        reconfig_delay=reconfig_delay,
    )
    if flags.sweep:
        raise InputError(f"bound takes one {flags.sweep.setting.title}; only simulate sweeps")
    asked = [] if method is None else method.split(",")
    asked = [parse_flag("--method", values.one_of(METHODS), name or " ") for name in asked]
    seconds = float(parse_flag("--time-limit", values.period, time_limit))

    trace = source.read()
    scenario = flags.scenario(trace)
    if trace.dependencies:
        print_notices(
            source.name, ["the dependencies are not used: these bounds need releases that are fixed"]
        )
    if scenario.dead_ports or scenario.dead_channels:
        print_notices(str(config_file), ["dead_ports is not used: these bounds are for a whole network"])
    scenario = replace(scenario, dead_ports=frozenset(), dead_channels=frozenset(), most_per_tick=None)
    check_feasible(trace.rows, scenario.network)
    findings = _find(asked, trace.rows, scenario, seconds)
    hdf = simulate(trace.rows, scenario).summary.weighted_flow_time
    if as_json:
        print(json.dumps(_as_json(findings, len(trace.rows), hdf), indent=2))
    else:
        _print(findings, trace.rows, scenario, slots, hdf)


def _find(asked: list[str], rows: "list[Row]", scenario: "Scenario", seconds: float) -> "dict[str, Finding]":
    from rich.console import Console

    from controller.analysis.studies.bound_summary import METHODS, Finding

    findings = {}
    # The LP comes first: a trace that is too large for it is too large for all but the online bound.
    for name in sorted(asked or METHODS, key=lambda name: name != "lp"):
        method = METHODS[name]
        try:
            with Console(stderr=True).status(method.title):
                findings[name] = method.find(rows, scenario, seconds)
        except InputError as error:
            if asked or name == "lp":
                raise InputError(f"no {method.title} for this trace: {error}. {_INSTEAD}") from None
            findings[name] = Finding(None, f"skipped: {error}")
    return {name: findings[name] for name in METHODS if name in findings}


def _as_json(findings: "dict[str, Finding]", transfers: int, hdf: float) -> dict[str, object]:
    from controller.analysis.studies.bound_summary import METHODS

    return {
        "transfers": transfers,
        "lower_bound": max(
            (found.value for found in findings.values() if found.value is not None), default=None
        ),
        **{METHODS[name].key: found.value for name, found in findings.items()},
        "hdf": hdf,
        "details": {
            METHODS[name].key: {"remark": found.remark, **found.details} for name, found in findings.items()
        },
    }


def _print(
    findings: "dict[str, Finding]", rows: "list[Row]", scenario: "Scenario", slots: bool, hdf: float
) -> None:
    from controller.analysis.studies.bound_summary import METHODS
    from controller.analysis.studies.table_text import describe, format_time
    from controller.cli.display.study import print_table

    total_weight = math.fsum(row.weight for row in rows)

    def figures(value: float | None) -> list[str]:
        if value is None:
            return ["-"] * 3
        return [f"{value:,.6g}", format_time(value / total_weight, slots), f"{hdf / value:,.2f}"]

    bounds = [[METHODS[name].title, *figures(found.value), found.remark] for name, found in findings.items()]
    print(describe(len(rows), scenario, slots), end="\n\n", flush=True)
    titles = ["", "weighted flow time", "mean", "hdf / this", ""]
    print_table(titles, [bounds, [["hdf", *figures(hdf), "simulated"]]], range(1, 4))
    if scenario.network.relays and set(findings) != {"online"}:
        print("\nOnly the online bound holds for the policies that relay. The rest is for direct circuits.")
