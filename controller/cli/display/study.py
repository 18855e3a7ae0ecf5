"""A study in the terminal: its progress, and then its table."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from controller.analysis.studies import table_text
from controller.analysis.studies.study import Comparison, Observer, Study
from controller.core.transfers.batches import Credit, Plan

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 10.0
_LISTED_STEPS = 20


class _ProgressBar(Observer):
    """Each run counts as much as any other, and moves on by its transfers and by its bytes in equal parts."""

    def __init__(self, study: Study, progress: Progress) -> None:
        self._study, self._progress = study, progress
        self._task = progress.add_task("", total=len(study.comparisons) * (len(study.policies) + 0.25))
        self._bytes = study.rows.size.sum(dtype=float)
        self._done = self._next_redraw = 0.0

    def began(self) -> None:
        self._progress.start()

    def part_ended(self, comparison: Comparison, policy: str | None) -> None:
        self._next_redraw = 0.0
        self._advance(comparison, policy or table_text.BOUND, 1 if policy else 0.25)

    def bound_tick(self, comparison: Comparison, tick: int, arrived: int, weight: float) -> None:
        self._advance(comparison, table_text.BOUND, 0.25 * arrived / len(self._study.rows))

    def run_tick(self, comparison: Comparison, policy: str, tick: int, plan: Plan, credit: Credit) -> None:
        shares = len(credit.completed) / len(self._study.rows) + credit.delivered_bytes / self._bytes
        self._advance(comparison, policy, shares / 2)

    def _advance(self, comparison: Comparison, name: str, amount: float) -> None:
        self._done += amount
        if (now := time.monotonic()) >= self._next_redraw:
            self._next_redraw = now + _REDRAW_SECONDS
            description = f"{name} {table_text.swept_label(self._study, comparison.swept_value)}"
            self._progress.update(self._task, completed=self._done, description=description)


@contextmanager
def progress_bars(study: Study) -> Iterator[list[Observer]]:
    """One bar on stderr, or none if that is no terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield []
        return
    progress = _bar(console)
    try:
        yield [_ProgressBar(study, progress)]
    finally:
        progress.stop()


@contextmanager
def counting_runs(done: int, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each run. A terminal gets a bar, and a log a line now and then."""
    console = Console(stderr=True)
    next_line = time.monotonic() + _LOG_SECONDS
    if done:
        print(f"notice: {done:,} of {total:,} runs are known from before", file=sys.stderr)

    def count() -> None:
        nonlocal done, next_line
        done += 1
        progress.update(task, completed=done, description=f"{done:,} of {total:,} runs")
        if not console.is_terminal and time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            print(f"{done:,} of {total:,} runs are done", file=sys.stderr, flush=True)

    progress = _bar(console)
    task = progress.add_task(f"{done:,} of {total:,} runs", total=total, completed=done)
    with progress if console.is_terminal else nullcontext():
        yield count


def _bar(console: Console) -> Progress:
    description = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), description
    return Progress(*columns, console=console, transient=True, redirect_stdout=False)


def print_table(titles: list[str], sections: list[list[list[str]]], figures: range) -> None:
    """The columns in `figures` are set flush right. No cell is cut, however narrow the terminal."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(titles):
        table.add_column(title, justify="right" if place in figures else "left", no_wrap=True)
    for section in sections:
        for cells in section:
            table.add_row(*cells, style="dim" if table_text.BOUND in cells else None)
        table.add_section()
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


def print_study(study: Study) -> None:
    table = table_text.table(study)
    print(table_text.describe_study(study), end="\n\n", flush=True)
    print_table(table.titles, table.sections, range(table.labels, len(table.titles)))
    if steps := table_text.step_table(study, _LISTED_STEPS):
        print(flush=True)
        print_table(steps.titles, steps.sections, range(steps.labels, len(steps.titles)))
    for lines in (table_text.notes(study), table_text.verdicts(study)):
        if lines:
            print("", *lines, sep="\n")
