"""The status of a run of a copy, and what it adds to its group's."""

from collections.abc import Iterable

from msgspec.structs import replace

from controller.protocol.messages import Event
from controller.protocol.selections import Selection
from controller.service.ledger.run_records import Run


def run_status(run: Run, skew: float) -> Event:
    """As with a transfer, one that expired is `failed`, and `code` tells more."""
    report, totals = run.report, run.totals()
    counts = {
        "files": report.files,
        "copied": totals.copied_files,
        "already_there": report.already_there,
        "deleted": totals.deleted,
        "skipped": report.skipped,
        "failed": totals.failed,
    }
    return replace(
        with_ends(Event("status", None), run),
        state=_state(run),
        code=run.outcome if run.is_failure else None,
        message=run.message or None,
        group=report.group,
        counts=counts,
        size=report.size,
        delivered=totals.copied_bytes,
        release=run.started,
        completion=run.ended,
        expire=None if run.expires is None else run.expires + skew,
        sequel="mended" if run.mended_by else None,
        entries=[Event("failed", None, code=code, message=message) for code, message in totals.problems]
        or None,
    )


def with_ends(status: Event, run: Run) -> Event:
    report = run.report
    return replace(
        status,
        run=report.run,
        label=report.label or None,
        src=report.src,
        dst=report.dst,
        src_path=report.src_path,
        dst_path=report.dst_path,
    )


def with_latest_run(status: Event, run: Run | None) -> Event:
    """A run can fail although none of its transfers has."""
    if run and status.state == "completed" and run.outcome not in (None, "completed"):
        status = replace(status, state=_state(run), completion=None, flow_time=None)
    return with_ends(status, run) if run else status


def matching(runs: Iterable[Run], owner: str | None, selection: Selection) -> list[Run]:
    """Without an `owner`, everybody's."""
    states = selection.states()
    return [
        run
        for run in runs
        if run.number > selection.after
        and owner in (None, run.producer)
        and _state(run) in states
        and selection.group in (None, run.report.group)
        and selection.node in (None, run.report.src, run.report.dst)
        and (selection.since is None or run.started >= selection.since)
        and (selection.until is None or run.started < selection.until)
    ]


def _state(run: Run) -> str:
    return "failed" if run.is_failure else run.outcome or "running"
