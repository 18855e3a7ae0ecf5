"""The transfers that name files: which are allowed, which are unfinished, and which have failed."""

from collections import deque
from collections.abc import Sequence

from msgspec import Struct

from controller.config import Config
from controller.errors import quote
from controller.filepaths import Place, shown
from controller.protocol.files import FileCopy
from controller.protocol.messages import Event
from controller.protocol.requests import Submit, rejection
from controller.service.store.records import Result

NEEDS_MOVERS = 'files are moved only by a daemon with progress = "reported" under [scheduler]'


class FailedTransfer(Struct):
    """For the live page. It has no message, since that names the file."""

    producer: str
    id: str
    src: str
    dst: str
    code: str
    time: float


class Files:
    def __init__(self) -> None:
        self.unfinished: dict[str, FileCopy] = {}
        self.recent_failures: deque[FailedTransfer] = deque(maxlen=20)
        """Newest first, since this daemon began to lead."""

    def forget(self, results: Sequence[Result]) -> None:
        if self.unfinished:
            for result in results:
                self.unfinished.pop(result.key, None)


def why_forbidden(config: Config, producer: str, node: str, path: bytes) -> str | None:
    allowed = config.producer(producer).paths
    if allowed is None or any(place.holds(node, path) for place in allowed):
        return None
    here = ", ".join(quote(str(place)) for place in [each for each in allowed if each.node == node][:5])
    what = f"only {here} there" if here else f"nothing at {node}"
    return f"{quote(str(Place(node, path)))} is not among the paths of {producer}, which may use {what}"


def file_refusal(config: Config, producer: str, submit: Submit) -> Event | None:
    if config.scheduler.progress != "reported":
        return rejection("invalid", f"src_path: {NEEDS_MOVERS}", submit)
    if config.producer(producer).paths is None or (copy := submit.file_copy()) is None:
        return None
    for field, node, path in (
        ("src_path", submit.src, copy.src_path),
        ("dst_path", submit.dst, copy.dst_path),
    ):
        if cause := why_forbidden(config, producer, node, path):
            return rejection("forbidden_path", f"{field}: {cause}", submit)
    return None


def file_conflict(first: FileCopy | None, submit: Submit) -> Event | None:
    """For a submit whose id is in use, and whose other fields agree."""
    if first == (again := submit.file_copy()):
        return None
    difference = "that names no file"
    if first:
        field = next(
            f for f in first.__struct_fields__ if not again or getattr(first, f) != getattr(again, f)
        )
        was = getattr(first, field)
        difference = f"whose {field} is {quote(shown(was) if isinstance(was, bytes) else was)}"
    return rejection("conflict", f"id: already in use, for a transfer {difference}", submit)
