"""`lightloom simulate`."""

import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli.flags import network
from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.trace import TraceSource, print_notices, takes_trace
from controller.cli.flags.workers import ClusterAddress, Jobs, chosen_workers
from controller.cli.output_files import check_distinct, make_folder, replacing, write_files
from controller.compiled import slow_engine_notice
from controller.config import values
from controller.core.policies import AGEING_POLICY_NAMES, POLICY_NAMES
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.analysis.studies.study import Study, Target
    from controller.analysis.studies.workers import Workers

PANEL = "Analyse"


@takes_trace
def command(
    source: TraceSource,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="P,P",
            help=f"Any of {', '.join(POLICY_NAMES)} and hdf-completion, all of these, or your own "
            "as `module:attribute`. Default: the config's, or hdf.",
        ),
    ] = None,
    ageing: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Raise the priority of transfers as they wait, like scheduler.ageing."
        ),
    ] = None,
    groups: Annotated[
        bool, typer.Option("--groups", help="Rank the transfers of each group or coflow together.")
    ] = False,
    deadlines: Annotated[
        bool, typer.Option("--deadlines", help="Promise or refuse each deadline of the trace on arrival.")
    ] = False,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Show which settings reach this mean flow time. Also `p99=TIME` or `max=TIME`.",
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Write a page of charts.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="F.csv", help="Write each transfer's result.")] = None,
    schedule: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Write when each circuit was set up, lit and torn down."),
    ] = None,
    charts: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the report's charts as SVG files.")
    ] = None,
    outages: Annotated[
        Path | None,
        typer.Option(
            metavar="F.csv", help="Fail nodes, ports, switches and fibres: rows of kind,name,start,end."
        ),
    ] = None,
    jobs: Jobs = None,
    cluster: ClusterAddress = None,
    as_json: Json = False,
    config_file: network.NetworkFile = None,
    degree: network.Degree = None,
    link_rate: network.LinkRate = None,
    tick: network.Tick = None,
    reconfig_delay: network.ReconfigDelay = None,
    round_trip: network.RoundTrip = None,
    speed: network.Speed = None,
    max_hops: network.MaxHops = None,
    switches: network.Switches = None,
    channels: network.Channels = None,
    duplex: network.Duplex = None,
    slots: network.Slots = False,
) -> None:
    """Run a trace through the daemon's engine on a virtual clock, and compare policies.

    To sweep a network setting, list its values: --degree 1,2,4 or --tick 100ms,1s.

    Example: lightloom simulate trace.csv --degree 2 --policy hdf,fifo,rotor --report report.html
    """
    from controller.analysis.simulation.trace_columns import TraceColumns
    from controller.analysis.simulation.unused_settings import unused_settings
    from controller.analysis.studies import exports
    from controller.analysis.studies.contenders import is_all, load_own, policy_names
    from controller.analysis.studies.settings import check_columns
    from controller.analysis.studies.study import Study
    from controller.cli.display.study import print_study
    from controller.workloads.traces.outages import read_outages

    flags = network.network_flags(
        config_file,
        slots,
        duplex,
        degree=degree,
        link_rate=link_rate,
        tick=tick,
        reconfig_delay=reconfig_delay,
        round_trip=round_trip,
        speed=speed,
        max_hops=max_hops,
        switches=switches,
        channels=channels,
    )
    folder = flags.config.directory if flags.config and policy is None else Path()
    spelled = policy if policy is not None else flags.config.scheduler.policy if flags.config else "hdf"
    policies = parse_flag(
        "--policy", lambda _: policy_names(name or " " for name in spelled.split(",")), None
    )
    own, workers = load_own(policies, folder), chosen_workers(jobs, cluster)
    goal = None if target is None else _target(target)
    ageing_seconds = None if ageing is None else parse_flag("--ageing", values.period, ageing)
    if ageing_seconds and not set(policies) & set(AGEING_POLICY_NAMES):
        raise InputError(f"--ageing needs one of the policies {', '.join(AGEING_POLICY_NAMES)}")
    outputs = _Outputs(out, schedule, report, charts)
    check_distinct(
        {f"--{name}": path for name, path in outputs._asdict().items()}, [source.path, config_file, outages]
    )

    trace = source.read()
    source.point_to_flags(trace, groups=groups, deadlines=deadlines)
    if trace.request_fields:
        print_notices(source.name, ["its files are simulated by their sizes, and no file is read or written"])
    scenario = replace(flags.scenario(trace), groups=groups, deadlines=deadlines)
    check_columns(trace, scenario, "--")
    unused = unused_settings(flags.config, slots) if flags.config else []
    print_notices(str(config_file), unused)
    if outages:
        scenario = replace(scenario, outages=read_outages(outages, trace.time_zero, source.options))
    if ageing_seconds is not None:
        scenario = replace(scenario, ageing_seconds=ageing_seconds)
    study = Study(
        TraceColumns(trace),
        scenario,
        policies,
        slots=slots,
        sweep=flags.sweep,
        target=goal,
        where_possible=any(map(is_all, spelled.split(","))),
        own=own,
    )
    if notice := slow_engine_notice():
        print(f"notice: {notice}", file=sys.stderr)
    _run(study, workers, outputs, Path(source.name).name, [*trace.notices, *unused])
    if as_json:
        print(json.dumps(exports.as_json(study), indent=2))
    else:
        print_study(study)


def _target(spelled: str) -> "Target":
    from controller.analysis.studies.study import TARGET_FIGURES, Target

    figure, _, time = spelled.rpartition("=")
    figure = parse_flag("--target", values.one_of(TARGET_FIGURES), figure or "mean")
    return Target(figure, float(parse_flag("--target", values.period, time)))


class _Outputs(NamedTuple):
    out: Path | None
    schedule: Path | None
    report: Path | None
    charts: Path | None


def _run(
    study: "Study", workers: "Workers | None", outputs: _Outputs, trace_name: str, notices: list[str]
) -> None:
    from controller.analysis.report.chart_files import svg_files
    from controller.analysis.report.page import figures_of, render
    from controller.analysis.report.recorder import Recorder
    from controller.analysis.studies.exports import ScheduleWriter, TransferWriter
    from controller.cli.display.study import progress_bars

    out, schedule, report, charts = outputs
    if charts:
        make_folder("--charts", charts)
    with ExitStack() as report_stack:
        page = report_stack.enter_context(replacing("--report", report)) if report else None
        recorders = [Recorder(study)] if page or charts else []
        with ExitStack() as stack:
            writers = [
                writer(study, stack.enter_context(replacing(flag, path)))
                for writer, flag, path in (
                    (TransferWriter, "--out", out),
                    (ScheduleWriter, "--schedule", schedule),
                )
                if path
            ]
            study.run([*stack.enter_context(progress_bars(study)), *writers, *recorders], workers)
        if page:
            page.write(render(study, recorders[0], trace_name, notices))
    if charts:
        write_files("--charts", charts, svg_files(figures_of(study, recorders[0])))
