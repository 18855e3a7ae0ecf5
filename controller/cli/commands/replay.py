"""`lightloom replay`."""

import json
import shlex
import sys
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.display.events import printable
from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.connection import Producer, takes_producer
from controller.cli.flags.trace import TraceSource, print_notices, takes_trace
from controller.errors import InputError, RunError
from controller.units import format_duration, parse_weight
from controller.workloads.options import FILE_FIELDS, REQUEST_FIELDS

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.replay import Tally
    from controller.workloads.trace import Trace

PANEL = "Produce"


@takes_trace
@takes_producer
def command(
    producer: Producer,
    source: TraceSource,
    speedup: Annotated[str, typer.Option(metavar="K", help="Divide the release times by K.")] = "1",
    id_prefix: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help="Text to put before each id. Repeat it to resume a replay. Default: new each time.",
        ),
    ] = None,
    wait: Annotated[bool, typer.Option(help="Stay until every transfer has completed.")] = True,
    groups: Annotated[
        bool,
        typer.Option("--groups", help="Send the trace's groups too, with the id prefix before each name."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Feed a trace to a running daemon, in real or scaled time.

    For a faithful run K times as fast, give the daemon K times the link rate, and a K-th of tick and delay.

    Example: lightloom replay trace.csv --speedup 10
    """
    import asyncio
    import secrets

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    from controller.replay import Tally, replay

    factor = parse_flag("--speedup", parse_weight, speedup)
    prefix = f"{secrets.token_hex(3)}-" if id_prefix is None else id_prefix
    trace = source.read()
    _refuse_files(source, trace)
    depends_on = trace.depends_on_of_each() if trace.dependencies else None
    if depends_on and not groups and not set(trace.group_names).isdisjoint(chain.from_iterable(depends_on)):
        print_notices(source.name, ["its groups are sent, as transfers depend on them"])
        groups = True
    source.point_to_flags(trace, groups=groups)
    rows, names = trace.rows, trace.group_of_each() if groups else None
    due = None if trace.deadline is None else trace.deadline.tolist()
    if (seconds := rows[-1].release / factor) > 60:
        print(
            f"notice: the last transfer is due in {format_duration(seconds)}; Ctrl-C stops sooner",
            file=sys.stderr,
        )
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())

    tally = Tally()

    async def run(client: "AsyncClient") -> None:
        feeding = asyncio.create_task(
            replay(
                client,
                rows,
                speedup=factor,
                id_prefix=prefix,
                wait=wait,
                groups=names,
                deadlines=due,
                depends_on=depends_on,
                tally=tally,
            )
        )
        with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
            sent = progress.add_task("submitted", total=len(rows))
            done = progress.add_task("completed", total=len(rows), visible=wait)
            while not feeding.done():
                await asyncio.wait([feeding], timeout=0.1)
                progress.update(sent, completed=tally.submitted + tally.rejected)
                progress.update(
                    done, completed=tally.completed + tally.cancelled, total=len(rows) - tally.rejected
                )
        try:
            feeding.result()
        except RunError as error:
            raise RunError(f"{error}. To go on, repeat with --id-prefix={prefix}") from None

    try:
        producer.run(run)
    except KeyboardInterrupt:
        _summarise(tally, prefix, as_json)
        sent = tally.submitted + tally.rejected
        print(
            f"interrupted after {sent:,} of {len(rows):,} transfers; the unfinished ones go on",
            file=sys.stderr,
        )
        if prefix:
            producer.advise("To cancel them", "cancel", f"--id-prefix={prefix}")
        else:
            producer.advise("To cancel them, and all else of this producer", "cancel", "--all")
        print(f"To resume, repeat the command with --id-prefix={shlex.quote(prefix)}", file=sys.stderr)
        raise
    _summarise(tally, prefix, as_json)
    if tally.rejected:
        raise InputError(f"{source.name}: the daemon rejected {tally.rejected:,} of {len(rows):,} transfers")


def _refuse_files(source: TraceSource, trace: "Trace") -> None:
    """Replaying a log of copies must not write its files again, nor call them copied."""
    from controller.workloads.traces.request_fields import how_to_ignore

    trace.require(*REQUEST_FIELDS)
    for fields in trace.request_fields.values():
        raise InputError(
            f"{source.name}, line {fields.line}: replay copies no files, but submit --from does. "
            + how_to_ignore(*(name for name in FILE_FIELDS if getattr(fields, name)))
        )


def _summarise(tally: "Tally", prefix: str, as_json: bool) -> None:
    if as_json:
        figures = {key: value for key, value in asdict(tally).items() if key != "first_rejections"}
        print(json.dumps({**figures, "mean_flow_time": tally.mean_flow_time, "id_prefix": prefix}))
    elif tally.mean_flow_time is None:
        print(f"{tally.submitted:,} transfers accepted")
    else:
        print(
            f"{tally.completed:,} of {tally.submitted:,} transfers completed; flow time: "
            f"mean {format_duration(tally.mean_flow_time)}, longest {format_duration(tally.max_flow_time)}"
        )
    for rejection in tally.first_rejections:
        print(printable(f"rejected: {rejection}"), file=sys.stderr)
