"""`lightloom generate`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.trace import Decimals, Encoding, Names, print_notices, utf8_stdout
from controller.config import load_config
from controller.config.schema import MAX_DEGREE, MAX_NODES, NetworkConfig
from controller.errors import InputError
from controller.units import format_duration, format_size, parse_duration, parse_rate, parse_weight
from controller.workloads.options import MAX_TRANSFERS, Collective, DecimalMark
from controller.workloads.text.stated_counts import counted

if TYPE_CHECKING:
    from controller.workloads.generate.distributions import Sizes
    from controller.workloads.generate.generators import Poisson

PANEL = "Analyse"

_DEFAULT_NODES, _DEFAULT_DEGREE, _DEFAULT_COUNT = 8, 2, 1000


def _flag(panel: str, metavar: str, explanation: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=explanation, rich_help_panel=panel, **settings)


def command(
    context: typer.Context,
    load: Annotated[
        float, _flag("Arrivals", "X", "The share of its capacity offered to the busiest node.")
    ] = 0.7,
    count: Annotated[
        int | None, _flag("Arrivals", "N", "How many transfers. Default: 1000.", min=1, max=MAX_TRANSFERS)
    ] = None,
    duration: Annotated[str | None, _flag("Arrivals", "TIME", "Stop after this long, such as 10min.")] = None,
    weights: Annotated[str, _flag("Arrivals", "W,W", "Weights to draw from, all equally likely.")] = "1",
    seed: Annotated[int, _flag("Arrivals", "N", "The same seed gives the same workload.", min=0)] = 1,
    sizes: Annotated[
        str | None,
        _flag(
            "Sizes",
            "NAME|FILE",
            "web-search, data-mining, `fixed:SIZE`, `uniform:MIN:MAX`, `exponential:MEAN`, "
            "`pareto:MEAN[:SHAPE]`, `lognormal:MEAN[:SIGMA]`, or a CDF file. "
            "Default: exponential, with a mean of 2GB or 4 slots.",
        ),
    ] = None,
    scale: Annotated[str, _flag("Sizes", "X", "Multiply every size.")] = "1",
    skew: Annotated[float, _flag("Ends", "S", "The k-th node's popularity is 1/k^S; 0 is uniform.")] = 0.0,
    matrix_file: Annotated[
        Path | None,
        _flag("Ends", "FILE", "A traffic matrix, a list of pairs or an SNDlib network.", "--matrix"),
    ] = None,
    matrix_number: Annotated[
        int | None, _flag("Ends", "N", "Use the N-th matrix of a series. Default: their mean.", min=1)
    ] = None,
    collective: Annotated[
        Collective | None,
        _flag(
            "Training",
            "NAME",
            "Instead, a training job: ring-allreduce or all-to-all. "
            "Each node holds the bytes of --sizes. Default: `fixed:2GB`.",
            case_sensitive=False,
        ),
    ] = None,
    steps: Annotated[
        int | None,
        _flag("Training", "N", "How many steps, one after another. Default: 1.", min=1, max=MAX_TRANSFERS),
    ] = None,
    config_file: Annotated[
        Path | None, _flag("Network", "FILE", "Take nodes and link rate from a config.", "--config", "-c")
    ] = None,
    node_count: Annotated[
        int | None, _flag("Network", "N", "Nodes 0 to N-1. Default: 8.", "--nodes", min=2, max=MAX_NODES)
    ] = None,
    degree: Annotated[
        int | None,
        _flag(
            "Network",
            "N",
            "How many ports each node has. Default: 2, where simulate assumes 1.",
            min=1,
            max=MAX_DEGREE,
        ),
    ] = None,
    link_rate: Annotated[
        str | None, _flag("Network", "RATE", "The rate of one circuit. Default: 10Gbps.")
    ] = None,
    slots: Annotated[
        bool, typer.Option("--slots", help="The paper's model: sizes and releases in whole slots.")
    ] = False,
    lower_bound: Annotated[
        int | None,
        typer.Option(
            metavar="L",
            min=1,
            max=MAX_TRANSFERS // 2,
            help="Instead, the paper's lower-bound instance, for --slots and degree 1. L is a square.",
        ),
    ] = None,
    names_file: Names = None,
    decimal: Decimals = None,
    encoding: Encoding = None,
) -> None:
    """Write a seeded workload with Poisson arrivals, or a training job, as CSV.

    Example: lightloom generate --nodes 16 --degree 2 --load 0.8 --sizes data-mining --scale 100 > trace.csv
    """
    from controller.workloads.generate.collectives import training_job
    from controller.workloads.generate.generators import (
        Poisson,
        in_whole_slots,
        joinable_ends,
        lower_bound_instance,
    )
    from controller.workloads.generate.ingredients import capacities, default_sizes, named_matrix
    from controller.workloads.traces.writing import write_csv

    _check_flags(context)
    if lower_bound:
        write_csv(lower_bound_instance(lower_bound, seed=seed), sys.stdout)
        return
    config = load_config(config_file) if config_file else None
    matrix = None
    if matrix_file:
        matrix = named_matrix(matrix_file, matrix_number, names_file, config, encoding, decimal)
        print_notices(str(matrix_file), [matrix.summary, *matrix.notices])
    if config:
        degrees = {name: degree or node.degree for name, node in config.nodes.items()}
    else:
        names = matrix.nodes if matrix else map(str, range(node_count or _DEFAULT_NODES))
        degrees = dict.fromkeys(names, degree or _DEFAULT_DEGREE)
    bits_per_second = (config.network if config else NetworkConfig()).link_bits_per_second
    if link_rate:
        bits_per_second = parse_flag("--link-rate", parse_rate, link_rate)
    ports = capacities(degrees, config.fixed_links() if config else (), bits_per_second)
    members = [node for node in ports if ports[node]]
    distribution = _sizes(sizes or default_sizes(slots, len(members) if collective else 0), encoding, decimal)
    distribution = distribution.scaled(parse_flag("--scale", parse_weight, scale))
    if collective:
        job = training_job(collective, members, distribution, steps or 1, seed)
        write_csv(job, utf8_stdout())
        sys.stdout.flush()
        print(f"{counted(len(job), 'transfer')} in {counted(steps or 1, 'step')}", file=sys.stderr)
        _advise("for the time of each step", config_file, degree, link_rate, slots)
        return
    nodes = config.nodes if config else {}
    reach = {name: set(node.reach) for name, node in nodes.items() if node.reach is not None}
    ends, notices = joinable_ends(ports, reach, matrix.demands if matrix else skew)
    print_notices(str(matrix_file), notices)
    workload = Poisson(
        ports,
        distribution,
        load=load,
        link_bytes_per_second=1 if slots else float(bits_per_second / 8),
        ends=ends,
        weights=[parse_flag("--weights", parse_weight, weight) for weight in weights.split(",")],
    )
    seconds = None if duration is None else float(parse_flag("--duration", parse_duration, duration))
    rows = workload.take(seed, count or (_DEFAULT_COUNT if seconds is None else None), seconds)
    written = write_csv(map(in_whole_slots, rows) if slots else rows, utf8_stdout())
    sys.stdout.flush()
    _summarise(workload, written, slots)
    _advise("for this load", config_file, degree, link_rate, slots)


def _advise(
    purpose: str, config_file: Path | None, degree: int | None, link_rate: str | None, slots: bool
) -> None:
    network = ["--config", str(config_file)] if config_file else []
    network += ["--degree", str(degree or _DEFAULT_DEGREE)] if degree or not config_file else []
    network += ["--link-rate", link_rate] if link_rate else ["--slots"] * slots
    default = "" if config_file or degree == 1 else " (without --degree, it assumes 1)"
    print(f"{purpose}, run: lightloom simulate TRACE {shlex.join(network)}{default}", file=sys.stderr)


def _check_flags(context: typer.Context) -> None:
    """A flag that would have no effect is a mistake worth hearing about."""
    given = {
        parameter.opts[0]
        for parameter in context.command.params
        if context.params.get(parameter.name or "") not in (None, parameter.default)
    }
    clashes = [("--lower-bound", flag) for flag in sorted(given - {"--lower-bound", "--seed", "--slots"})]
    clashes += [
        ("--matrix", "--skew"),
        ("--matrix", "--nodes"),
        ("--config", "--nodes"),
        ("--slots", "--link-rate"),
        *(
            ("--collective", flag)
            for flag in ("--load", "--count", "--duration", "--weights", "--skew", "--matrix")
        ),
    ]
    for one, other in clashes:
        if one in given and other in given:
            raise InputError(f"give {one} or {other}, not both")
    for flag in sorted(given & {"--matrix-number", "--names"}):
        if "--matrix" not in given:
            raise InputError(f"{flag} needs --matrix")
    if "--steps" in given and "--collective" not in given:
        raise InputError("--steps needs --collective")


def _sizes(spelling: str, encoding: str | None, decimal: DecimalMark | None) -> "Sizes":
    from controller.workloads.generate.ingredients import names_a_file, read_sizes

    if not names_a_file(spelling):
        return parse_flag("--sizes", lambda _: read_sizes(spelling)[0], None)
    sizes, notices = read_sizes(spelling, encoding, decimal)
    print_notices(spelling, notices)
    return sizes


def _summarise(workload: "Poisson", written: int, slots: bool) -> None:
    size, span = workload.sizes.mean, written / workload.transfers_per_second
    mean = f"{size:.3g} slots" if slots else format_size(size)
    length = f"{span:,.0f} slots" if slots else format_duration(span)
    print(
        f"{counted(written, 'transfer')} over about {length}, drawn with a mean size of {mean}; "
        f"load {workload.load:.3g} at the busiest node and {workload.mean_load:.3g} over all ports",
        file=sys.stderr,
    )
