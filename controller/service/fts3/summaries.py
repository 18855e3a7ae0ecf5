"""Jobs on the live page. It has no login, so no file is named."""

from collections import Counter

from msgspec import Struct

from controller.service.fts3.book import OpenJob
from controller.service.fts3.records import JobFile

LISTED_JOBS = 5
_COUNTED_AS = {"FINISHED": "completed", "FAILED": "failed", "CANCELED": "cancelled"}


class JobSummary(Struct):
    producer: str
    job: str
    state: str
    counts: dict[str, int]
    """As for a group, but a file counts once, however many sources and tries it takes."""
    reason: str | None
    """Why one of its files has no transfer yet."""


def summary(held: OpenJob) -> JobSummary:
    counts, latest = Counter[str](), ""
    for file in held.files:
        if file.state != "NOT_USED" and latest in ("", "FAILED"):
            latest = file.state
        if not file.fallbacks:
            counts[_COUNTED_AS.get(latest, "unfinished")] += 1
            latest = ""
    waiting = next((file for file in held.files if file.is_open and file.transfer is None), None)
    return JobSummary(held.job.producer, held.job.id, held.job.state, counts, _why(waiting))


def _why(file: JobFile | None) -> str | None:
    if file is None:
        return None
    if file.retries:
        return "a file waits to be tried again"
    if file.size is None:
        return f"the mover at {file.src} has yet to tell a file's size"
    return "a file waits for room in the backlog"
