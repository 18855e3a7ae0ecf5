"""What a copy prints. Its progress goes to stderr: a bar in a terminal, or else a line now and then."""

import contextlib
import json
import shlex
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict

from controller.cli.display.events import printable
from controller.copying.order import Item, Order
from controller.copying.summary import Summary
from controller.filepaths import Place, shown
from controller.protocol.times import format_moment
from controller.units import format_duration, format_size

_RATE_SECONDS = 10.0
_LINE_SECONDS = 5.0
_MOST_LINES = 100


class _Meter:
    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._samples: deque[tuple[float, int]] = deque()

    def read(self, left_bytes: int, reason: str | None) -> tuple[int, str]:
        """The bytes that are done, and the words for it."""
        now, total = time.monotonic(), self._summary.bytes
        done = max(0, total - left_bytes)
        self._samples.append((now, done))
        while len(self._samples) > 2 and self._samples[1][0] < now - _RATE_SECONDS:
            self._samples.popleft()
        then, done_then = self._samples[0]
        words = [f"{format_size(done)} of {format_size(total)}"]
        if done > done_then and now > then:
            rate = (done - done_then) / (now - then)
            words += [f"{format_size(rate)}/s", f"{format_duration(left_bytes / rate)} left"]
        if self._summary.late is not None:
            words.append("late")
        return done, ", ".join(words) + (f"; waiting: {printable(reason)}" if reason else "")


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def say_why_it_waits(cause: str) -> None:
    say(f"waiting: {cause}")


@contextlib.contextmanager
def progress(summary: Summary, quiet: bool = False) -> Iterator[Callable[[int, str | None], None]]:
    meter, due = _Meter(summary), time.monotonic() + _LINE_SECONDS

    def print_line(left_bytes: int, reason: str | None) -> None:
        nonlocal due
        _, words = meter.read(left_bytes, reason)
        if time.monotonic() >= due and not quiet:
            due = time.monotonic() + _LINE_SECONDS
            print(words, file=sys.stderr, flush=True)

    if quiet or not sys.stderr.isatty():
        yield print_line
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(24), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("listing", total=None)

        def move_bar(left_bytes: int, reason: str | None) -> None:
            done, words = meter.read(left_bytes, reason)
            bar.update(task, description=words, completed=done, total=summary.bytes or None)

        yield move_bar


def report(order: Order, summary: Summary, listed: list[Item] | None, as_json: bool, quiet: bool) -> None:
    """`listed` is what a dry run would do."""
    if as_json:
        print(json.dumps(asdict(summary) | {"outcome": summary.outcome} | _would_do(listed)))
        return
    if not quiet:
        _say_some([f"skipped {order.source.node}:{each.path}: {each.message}" for each in summary.skipped])
    _say_what_went_wrong(summary)
    for item in listed or ():
        place = Place(order.target.node, item.dst_path)
        note = ", but something else is there" if item.is_in_the_way and not order.overwrite else ""
        what = f"link to {shown(item.entry.link)}" if item.entry.link else format_size(item.entry.size)
        print(f"delete {place}" if item.deletes else f"{place} ({what}){note}")
    if quiet and summary.outcome == "completed":
        return
    due = "" if summary.deadline is None else f"; due by {format_moment(summary.deadline)}"
    if listed is not None:
        print(summary.sentence("would copy") + due)
    elif order.wait:
        print(summary.sentence("copied", finished=True))
    else:
        print(summary.sentence("submitted") + due)
        if summary.unfinished:
            how_to_go_on(summary)


def how_to_go_on(summary: Summary) -> None:
    say("The accepted transfers go on. To watch them and send any others, run this command again.")
    say(f"  To list them:   lightloom list --group {shlex.quote(summary.group)}")
    say(f"  To cancel them: lightloom cancel --group {shlex.quote(summary.group)}")


def _say_what_went_wrong(summary: Summary) -> None:
    failed = [each for each in summary.failed if not (summary.cancelled and each.code == "cancelled")]
    _say_some([f"failed: {each.message} ({each.code})" for each in failed if each.code != "expired"])
    _say_some([f"failed: {each.path}: {each.message} (expired)" for each in failed if each.code == "expired"])
    if summary.not_deleted:
        say(f"not deleted: {summary.not_deleted}")
    if summary.is_stopped:
        ending = "was cancelled" if summary.cancelled else "expired"
        say(f"The copy {ending}. To send the rest, run this command again.")
    if summary.late is not None:
        say(f"late: {summary.late}")


def _say_some(lines: list[str]) -> None:
    for line in lines[:_MOST_LINES]:
        say(line)
    if len(lines) > _MOST_LINES:
        say(f"and {len(lines) - _MOST_LINES:,} more, which --json lists")


def _would_do(listed: list[Item] | None) -> dict[str, object]:
    if listed is None:
        return {}
    copies = [
        {"src_path": shown(each.src_path), "dst_path": shown(each.dst_path), "size": each.entry.size}
        for each in listed
        if not each.deletes
    ]
    return {"would_copy": copies, "would_delete": [shown(each.dst_path) for each in listed if each.deletes]}
