"""The progress of a copy, on stderr: a bar in a terminal, and otherwise a line now and then."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from controller.cli.display.events import printable
from controller.copying.summary import Summary
from controller.units import format_duration, format_size

_RATE_SECONDS = 10.0
_LINE_SECONDS = 5.0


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


def say_why_it_waits(cause: str) -> None:
    print(f"waiting: {printable(cause)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(summary: Summary) -> Iterator[Callable[[int, str | None], None]]:
    meter, due = _Meter(summary), time.monotonic() + _LINE_SECONDS

    def print_line(left_bytes: int, reason: str | None) -> None:
        nonlocal due
        _, words = meter.read(left_bytes, reason)
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_SECONDS
            print(words, file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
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
