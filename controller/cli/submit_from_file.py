"""`submit --from`: reads a file of requests, and sends them."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from controller.cli.display.events import show, transfers
from controller.cli.display.progress import require_completed, wait_for_ids
from controller.cli.flags.connection import Producer
from controller.cli.flags.filters import report_rejections
from controller.cli.flags.trace import TraceSource, print_notices
from controller.cli.times import LONG_PAST_SECONDS
from controller.errors import RunError
from controller.protocol.messages import Event
from controller.protocol.times import format_moment, relative
from controller.workloads.options import FILE_FIELDS, FIRST_UNIX_SECONDS, REQUEST_FIELDS

if TYPE_CHECKING:
    from controller.client import AsyncClient, Submission

_SENT_AT_ONCE = 20_000


class Sending(NamedTuple):
    wait: bool
    together: bool
    dry_run: bool


def read_submissions(source: TraceSource, for_all: Mapping[str, Any], dry_run: bool) -> list["Submission"]:
    """`for_all` has the fields that flags set for every row."""
    from controller.client import Submission

    trace = source.read(dry_run=dry_run)
    trace.require(*REQUEST_FIELDS)
    groups = [for_all["group"]] * len(trace) if "group" in for_all else trace.group_of_each()
    past = trace.release[
        (trace.release >= FIRST_UNIX_SECONDS) & (trace.release < time.time() - LONG_PAST_SECONDS)
    ]
    if len(past) and "release" not in for_all:
        since = format_moment(past.min())
        print_notices(
            source.name,
            [f"the release of {transfers(len(past))} is long past (from {since} on), so they start now"],
        )
    due = None if "deadline" in for_all else trace.deadline
    deadlines = [math.inf] * len(trace) if due is None else due.tolist()
    shared_names = for_all.get("depends_on", ())
    submissions = [
        Submission(
            row.src,
            row.dst,
            row.size,
            row.id,
            row.weight,
            _time(row.release or math.inf),
            group=group,
            deadline=_time(deadline),
            depends_on=[*names, *shared_names] or None,
        )
        for row, group, deadline, names in zip(
            trace.rows, groups, deadlines, trace.depends_on_of_each(), strict=True
        )
    ]
    for_all = {name: value for name, value in for_all.items() if name != "depends_on"}
    for place, fields in trace.request_fields.items():
        file = {name: getattr(fields, name) for name in FILE_FIELDS}
        size = 0 if fields.is_empty else submissions[place].size
        submissions[place] = replace(submissions[place], size=size, **file)
    return [replace(each, **for_all) for each in submissions] if for_all else submissions


def submit_file(
    producer: Producer, submissions: Sequence["Submission"], sending: Sending, as_json: bool
) -> None:
    from controller.client import NoAnswerError

    wait, together, dry_run = sending
    is_whole = together or any(each.depends_on for each in submissions)
    at_once = len(submissions) if is_whole else _SENT_AT_ONCE

    async def send(client: "AsyncClient") -> tuple[list[Event], list[Event]]:
        answers: list[Event] = []
        try:
            for start in range(0, len(submissions), at_once):
                some = submissions[start : start + at_once]
                answers += await client.submit_many(some, together=together, dry_run=dry_run)
        except NoAnswerError as error:
            raise RunError(f"{error}. It is safe to run the same command again") from None
        accepted = [answer for answer in answers if answer.event != "rejected"]
        for answer in answers if as_json else ():
            show(answer, as_json)
        if not as_json:
            known = sum(bool(answer.duplicate) for answer in accepted)
            print(
                f"{'would accept' if dry_run else 'accepted'} {transfers(len(accepted))}"
                + f"; {known:,} of them already known" * bool(known),
                flush=True,
            )
        return answers, await wait_for_ids(client, [str(each.id) for each in accepted]) if wait else []

    try:
        answers, ends = producer.run(send)
    except KeyboardInterrupt:
        producer.advise("What was accepted goes on, and it is safe to run this again. To see it", "list")
        raise
    for end in ends:
        if as_json or end.late or end.event != "completed":
            show(end, as_json)
    if wait and not as_json:
        print(f"completed {transfers(sum(end.event == 'completed' for end in ends))}")
    if rejections := [answer for answer in answers if answer.event == "rejected"]:
        report_rejections(rejections, len(answers))
    require_completed(ends)


def _time(seconds: float) -> float | str | None:
    if seconds == math.inf:
        return None
    return seconds if seconds >= FIRST_UNIX_SECONDS else relative(seconds)
