"""`lightloom drain`."""

from typing import Annotated

import typer

from controller.cli.display.events import printable, show
from controller.cli.flags.common import Json, parse_flag
from controller.cli.flags.connection import Producer, error_for, takes_producer
from controller.cli.flags.parts import Part, takes_part
from controller.protocol.messages import Event
from controller.protocol.operations import check_reason
from controller.protocol.times import format_moment

PANEL = "Operate"


@takes_part
@takes_producer
def command(
    producer: Producer,
    part: Part,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why. The owners of waiting transfers see it.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Drain it even if that breaks deadlines.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only name the deadlines that it would break.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Take a node, a switch or a fibre out of use, until `undrain`. Traffic goes round it, or waits.

    Example: lightloom drain --switch east --reason "new firmware"
    """
    text = None if reason is None else parse_flag("--reason", check_reason, reason)
    request = {"op": "drain", **part, "reason": text, "force": force, "dry_run": dry_run}
    answer = producer.run(lambda client: client.send(request))
    if as_json:
        show(answer, as_json)
    else:
        _print(answer)
    if answer.event == "rejected":
        advice = "; nothing was drained. Add --force to do it anyway" if answer.count else f" ({answer.code})"
        raise error_for(answer.code, f"{answer.message}{advice}")


def _print(answer: Event) -> None:
    entries = answer.entries or []
    verb = "breaks" if answer.event == "drained" else "would break"
    lines = [
        f"{verb} the deadline of {each.id}, of {each.producer}, at {format_moment(each.deadline or 0)}"
        for each in entries
    ]
    if unnamed := (answer.count or 0) - len(entries):
        lines.append(f"{verb} {unnamed:,} more")
    if answer.duplicate:
        lines.append(f"{answer.message} was drained already")
    elif answer.event == "drained":
        lines.append(f"drained {answer.message}")
    elif answer.event == "would_drain" and not lines:
        lines.append(f"draining {answer.message} would break no deadline")
    for line in lines:
        print(printable(line))
