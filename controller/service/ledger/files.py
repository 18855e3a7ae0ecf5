"""The transfers that name files: which are allowed, which are unfinished, and which have failed."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

from msgspec import Struct

from controller.config import Config
from controller.errors import quote
from controller.filepaths import Place, shown
from controller.protocol.files import FileCopy
from controller.protocol.messages import Event
from controller.protocol.requests import Submit, rejection
from controller.service.store.records import Result

NEEDS_MOVERS = 'files are moved only by a daemon with progress = "reported" under [scheduler]'
_REMEMBERED_ENDINGS = 20_000


class FailedTransfer(Struct):
    """For the live page. It has no message, since that names the file."""

    producer: str
    id: str
    src: str
    dst: str
    code: str
    time: float


class Whereabouts(NamedTuple):
    arrival: int
    dst: str
    group: str | None


class Files:
    def __init__(self) -> None:
        self.unfinished: dict[str, FileCopy] = {}
        self.permits: dict[str, bytes] = {}
        """The seals of those that may be put in place. Nobody but their receiver can end them any more."""
        self.permitted_roots: dict[str, str] = {}
        """By node, for the permits of earlier leaders. A mover with another root cannot know their fate."""
        self.unsettled: dict[str, float] = {}
        """A receiver that needs no permit may be putting these in place, until this time."""
        self.cancelling: dict[str, float] = {}
        """Held for a cancel that came while they were unsettled, with the time at which that lapses."""
        self.recent_failures: deque[FailedTransfer] = deque(maxlen=20)
        """Newest first, since this daemon began to lead."""
        self.endings = 0
        """How many have ended since this daemon began to lead."""
        self.on_added: Callable[[str, FileCopy, Whereabouts], None] = lambda *_: None
        self._ended: deque[tuple[str, bytes]] = deque(maxlen=_REMEMBERED_ENDINGS)
        self._whereabouts: dict[str, Whereabouts] = {}
        self._writers: dict[tuple[str, bytes], list[str]] = {}
        self._contents: dict[tuple[str, str, bytes], dict[str, None]] = {}
        """By group, node and folder: the transfers directly inside."""

    def add(self, key: str, copy: FileCopy, where: Whereabouts) -> None:
        """In order of arrival."""
        self.unfinished[key], self._whereabouts[key] = copy, where
        self._writers.setdefault((where.dst, copy.dst_path), []).append(key)
        if where.group:
            self._contents.setdefault((where.group, where.dst, _folder_of(copy)), {})[key] = None
        self.on_added(key, copy, where)

    def forget(self, results: Sequence[Result]) -> None:
        for key in [result.key for result in results] if self.unfinished else ():
            if copy := self.unfinished.pop(key, None):
                where = self._whereabouts.pop(key)
                for by_key in (self.permits, self.unsettled, self.cancelling):
                    by_key.pop(key, None)
                self._writers[path := (where.dst, copy.dst_path)].remove(key)
                self._ended.appendleft(path)
                self.endings += 1
                if not self._writers[path]:
                    del self._writers[path]
                if where.group:
                    del self._contents[folder := (where.group, where.dst, _folder_of(copy))][key]
                    if not self._contents[folder]:
                        del self._contents[folder]

    def writers(self, node: str, path: bytes) -> Sequence[str]:
        """The unfinished transfers to this path, oldest first. That of a folder ends in a slash."""
        return self._writers.get((node, path), ())

    def ended_since(self, endings: int) -> set[tuple[str, bytes]] | None:
        """The nodes and paths that they aimed at. None if they are too many to remember."""
        count = self.endings - endings
        return set(islice(self._ended, count)) if count <= len(self._ended) else None

    def earlier_contents(self, key: str) -> Iterator[str]:
        """For the transfer of a folder: the earlier ones of its group that go directly into it."""
        where, folder = self._whereabouts[key], self.unfinished[key].dst_path.rstrip(b"/")
        inside = self._contents.get((where.group or "", where.dst, folder), ())
        return takewhile(lambda other: self._whereabouts[other].arrival < where.arrival, inside)


def _folder_of(copy: FileCopy) -> bytes:
    return copy.dst_path.rstrip(b"/").rpartition(b"/")[0]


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
