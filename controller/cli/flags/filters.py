"""The flags that pick transfers by a filter, and the commands that act on ids or on a filter."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.display.events import printable, show, transfers
from controller.cli.flags.common import parse_flag, takes_flags
from controller.cli.flags.connection import Producer, error_for
from controller.cli.times import parse_bound
from controller.errors import InputError
from controller.protocol.messages import Event
from controller.protocol.selections import CHECKS

if TYPE_CHECKING:
    from controller.client.submissions import Filter


_DONE = {"cancel": "cancelled", "pause": "paused", "resume": "resumed", "reweight": "reweighted"}


def _flag(name: str, metavar: str | None, explanation: str) -> Any:
    return typer.Option(name, metavar=metavar, help=explanation, rich_help_panel="Choosing transfers")


Ids = Annotated[list[str] | None, typer.Argument(metavar="ID...", help="The ids of one or more transfers.")]


@dataclass(frozen=True)
class Choice:
    tests: "Filter"
    everything: bool
    others: dict[str, object] = field(default_factory=dict)
    """The fields with which an operator reaches other producers' transfers."""

    def check_against(self, ids: Sequence[str] | None) -> None:
        if bool(ids) == bool(self.tests or self.everything):
            both = ", but not ids and a filter together" if ids else ""
            raise InputError(f"give one or more ids, a filter such as --group NAME, or --all{both}")


def _choice(
    state: Annotated[
        list[str] | None,
        _flag(
            "--state",
            "S,S",
            "Only those that are scheduled, waiting, running, paused, completed, cancelled or failed; "
            "or unfinished, or finished.",
        ),
    ] = None,
    group: Annotated[str | None, _flag("--group", "NAME", "Only the members of this group.")] = None,
    node: Annotated[str | None, _flag("--node", "NODE", "Only those from or to this node.")] = None,
    id_prefix: Annotated[
        str | None, _flag("--id-prefix", "TEXT", "Only those whose id begins with this.")
    ] = None,
    since: Annotated[
        str | None,
        _flag("--since", "WHEN", "Only those released since then: a date, or 2h for two hours ago."),
    ] = None,
    until: Annotated[str | None, _flag("--until", "WHEN", "Only those released before then.")] = None,
    everything: Annotated[bool, _flag("--all", None, "All of this producer's transfers.")] = False,
) -> Choice:
    texts = {
        "state": ",".join(state) if state else None,
        "group": group,
        "node": node,
        "id_prefix": id_prefix,
    }
    tests: Any = {
        name: parse_flag(f"--{name.replace('_', '-')}", CHECKS[name], text)
        for name, text in texts.items()
        if text is not None
    }
    for name, text in (("since", since), ("until", until)):
        if text is not None:
            tests[name] = parse_bound(f"--{name}", text)
    return Choice(tests, everything)


takes_choice = takes_flags(_choice)


@takes_choice
def _choice_of_anybodys(
    choice: Choice,
    all_producers: Annotated[
        bool, _flag("--all-producers", None, "For an operator: those of every producer.")
    ] = False,
    owner: Annotated[str | None, _flag("--owner", "NAME", "For an operator: those of this producer.")] = None,
) -> Choice:
    if owner is not None:
        return replace(choice, others={"owner": parse_flag("--owner", CHECKS["owner"], owner)})
    return replace(choice, others={"all_producers": True}) if all_producers else choice


takes_choice_of_anybodys = takes_flags(_choice_of_anybodys)


def act(
    producer: Producer,
    choice: Choice,
    ids: Sequence[str] | None,
    as_json: bool,
    op: str,
    **fields: object,
) -> None:
    """An id that is refused stops none of the others."""
    choice.check_against(ids)
    if not ids:
        count = producer.run(
            lambda client: client.act_on_matches(op, {**choice.tests, **choice.others, **fields})
        )
        if as_json:
            show(Event("applied", None, count=count), as_json)
        else:
            print(f"{_DONE[op]} {transfers(count)}")
        return
    answers = producer.run(lambda client: client.act_on_ids(op, ids, {**choice.others, **fields}))
    for answer in answers:
        if as_json or answer.event != "rejected":
            show(answer, as_json)
    if rejections := [answer for answer in answers if answer.event == "rejected"]:
        if len(ids) == 1:
            raise error_for(rejections[0].code, f"{rejections[0].message} ({rejections[0].code})")
        report_rejections(rejections, len(ids))


def report_rejections(rejections: Sequence[Event], asked: int) -> None:
    """Print the first few, and fail."""
    for each in rejections[:10]:
        print(printable(f"rejected {each.id}: {each.message} ({each.code})"), file=sys.stderr)
    raise error_for(rejections[0].code, f"the daemon rejected {len(rejections):,} of {asked:,} requests")
