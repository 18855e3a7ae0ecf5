"""What is under a path, as entries of a listing. An error that may pass is raised, and never an entry."""

import contextlib
import itertools
import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from controller.errors import InputError
from controller.filepaths import MAX_DEPTH, join, parse_path
from controller.mover.files.attributes import has_acl, kept_mode
from controller.mover.files.errors import TransferError
from controller.mover.files.folder_names import FolderNames
from controller.mover.files.precision import Precision, precision_of
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit, kind_of
from controller.protocol.listings import FIRST_NS, LAST_NS, Entry
from controller.wildcards import name_matcher


class NotNowError(Exception):
    """The disk cannot be listed at the moment."""


def check_root(root: Root) -> None:
    if problem := root.examine():
        raise NotNowError(f"the mover at {root.node} is out of service: {problem}")


class Listing:
    """For one question, and one thread at a time. `side` is the question's."""

    def __init__(self, visit: Visit, base: bytes, side: str = "") -> None:
        self._visit, self._base, self._side = visit, base, side
        self._precisions: dict[int, Precision] = {}

    def look_up(self, names: Sequence[bytes]) -> Iterator[Entry]:
        """The entries have no path. At a destination, a file under another spelling is missing."""
        spellings = _Spellings(self._visit, self._base, names) if self._side == "destination" else None
        for name in names:
            try:
                path = self._visit.root.check(join(self._base, self._visit.root.check(name)))
                entry = self._entry(b"", path)
                if entry.kind in ("file", "link") and spellings and not spellings.is_exact(name):
                    entry = Entry(b"", "missing")
            except (OSError, TransferError) as error:
                entry = self._failure(b"", join(self._base, name), error)
            yield entry

    def walk(self, names: FolderNames, listing: object, start: bytes = b"") -> Iterator[Entry]:
        """Every file and folder from `start` on, sorted. `listing` is the same for all pages of one."""

        def below(folder: bytes, start: bytes) -> Iterator[Entry]:
            first, goes_deeper, rest = start.partition(b"/")
            try:
                children = names.read(listing, self._visit, parse_path(join(self._base, folder)), first)
                if goes_deeper and (name := next(children, None)) == first:
                    yield from below(join(folder, first), rest)
                elif goes_deeper:
                    yield Entry(join(folder, first), "missing")
                    children = itertools.chain([name] if name else [], children)
                for entry in self._entries(folder, children):
                    yield entry
                    if entry.kind == "folder":
                        yield from below(entry.path, b"")
            except (OSError, TransferError, InputError) as error:
                yield self._failure(folder, join(self._base, folder), error)

        return below(b"", start)

    def children(self, names: FolderNames, listing: object, start: bytes, pattern: bytes) -> Iterator[Entry]:
        """As `walk`, but only what is directly in the base, and matches `pattern` if there is one."""
        try:
            found = names.read(listing, self._visit, parse_path(self._base), start)
            yield from self._entries(
                b"", filter(name_matcher(pattern).fullmatch, found) if pattern else found
            )
        except (OSError, TransferError, InputError) as error:
            yield self._failure(b"", self._base, error)

    def _entries(self, folder: bytes, names: Iterable[bytes]) -> Iterator[Entry]:
        """A tree is mostly ordinary files, so those take a short way. It gives what `_child` would."""
        path, prefix, is_source = (
            join(self._base, folder),
            folder + b"/" * bool(folder),
            self._side == "source",
        )
        descriptor, by_descriptor, device, precision = -1, b"", None, Precision()
        for name in names:
            if device is not None:
                try:
                    found = os.stat(name, dir_fd=descriptor, follow_symlinks=False)
                    mode, time_ns = found.st_mode, found.st_mtime_ns
                    is_ordinary = stat.S_ISREG(mode) and found.st_dev == device and 0 <= time_ns < LAST_NS
                    if is_ordinary and is_source and mode & 0o77:
                        is_ordinary = not has_acl(by_descriptor + name)
                except OSError:
                    is_ordinary = False
                if is_ordinary:
                    kept = mode & (0o777 if is_source else 0o7777) if precision.keeps_modes else None
                    yield Entry(prefix + name, "file", found.st_size, time_ns, "", kept, precision.step_ns)
                    continue
            yield (entry := self._child(prefix + name))
            device = None
            # After a folder, the walk has been elsewhere, and the descriptor is closed.
            if entry.kind == "file" and self._side:
                descriptor = self._visit.folder(path)
                by_descriptor, device = b"/proc/self/fd/%d/" % descriptor, os.fstat(descriptor).st_dev
                if not is_source and device not in self._precisions:
                    device = None
                elif not is_source:
                    precision = self._precisions[device]

    def _child(self, name: bytes) -> Entry:
        path = join(self._base, name)
        try:
            return self._entry(name, path)
        except (OSError, TransferError) as error:
            return self._failure(name, path, error)

    def _entry(self, name: bytes, path: bytes) -> Entry:
        if (found := self._visit.stat(path)) is None:
            return Entry(name, "missing")
        kind = kind_of(found)
        if kind == "special" or (kind == "link" and not self._side):
            return Entry(name, "skipped", cause="a symbolic link" if kind == "link" else "a special file")
        mode, step_ns = None, 1
        if self._side == "source" and kind != "link":
            mode = self._kept_mode(path, found)
        elif self._side == "destination":
            if (precision := self._precisions.get(found.st_dev)) is None:
                folder = path if kind == "folder" else path.rpartition(b"/")[0]
                precision = precision_of(self._visit.root, folder, found.st_dev)
                self._precisions[found.st_dev] = precision
            mode, step_ns = stat.S_IMODE(found.st_mode) if precision.keeps_modes else None, precision.step_ns
        time_ns = found.st_mtime_ns
        more_seconds, mtime_ns = (0, time_ns) if FIRST_NS < time_ns < LAST_NS else divmod(time_ns, 10**9)
        if kind == "link":
            return Entry(
                name, kind, 0, mtime_ns, "", None, step_ns, more_seconds, self._visit.link_text(path)
            )
        return Entry(name, kind, found.st_size * (kind == "file"), mtime_ns, "", mode, step_ns, more_seconds)

    def _kept_mode(self, path: bytes, found: os.stat_result) -> int:
        """An ACL can be read by a path, which needs no leave to open the file."""
        folder, _, name = path.rpartition(b"/")
        return kept_mode(found, b"/proc/self/fd/%d/%s" % (self._visit.folder(folder), name or b"."))

    def _failure(self, name: bytes, path: bytes, error: Exception) -> Entry:
        if isinstance(error, OSError) and (why := self._visit.root.explain(error, path, reading=True)).passes:
            raise NotNowError(why.failure.message)
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            return Entry(name, "missing")
        return Entry(name, "unreadable", cause=getattr(error, "strerror", None) or str(error))


class _Spellings:
    """A file system that folds case or Unicode forms finds a file under names that its folder lacks."""

    def __init__(self, visit: Visit, base: bytes, names: Sequence[bytes]) -> None:
        self._visit, self._base = visit, base
        self._unchecked: defaultdict[bytes, set[bytes]] = defaultdict(set)
        self._exact: set[tuple[bytes, bytes]] = set()
        for name in names:
            for folder, child in self._steps(name):
                self._unchecked[folder].add(child)

    def is_exact(self, name: bytes) -> bool:
        """False too if its folder cannot be read."""
        for folder, child in self._steps(name):
            if wanted := self._unchecked.pop(folder, None):
                with contextlib.suppress(PermissionError):
                    self._exact.update((folder, each) for each in self._visit.names(folder) if each in wanted)
            if (folder, child) not in self._exact:
                return False
        return True

    def _steps(self, name: bytes) -> Iterator[tuple[bytes, bytes]]:
        """The folders above the base are spelled as the user wished."""
        folder, _, name = (self._base, b"", name) if name else self._base.rpartition(b"/")
        for child in name.split(b"/", MAX_DEPTH):
            yield folder, child
            folder = join(folder, child)


def look_up(visit: Visit, base: bytes, name: bytes) -> Entry:
    return next(Listing(visit, base).look_up([name]))


def walk(root: Root, base: bytes) -> Iterator[Entry]:
    """As release 0.1 asks for it: of the folders, only the empty ones have an entry."""
    with Visit(root) as visit:
        yield from without_full_folders(
            look_up(visit, base, b""), Listing(visit, base).walk(FolderNames(), None)
        )


def without_full_folders(top: Entry, entries: Iterator[Entry]) -> Iterator[Entry]:
    empty = top if top.kind == "folder" else None
    for entry in entries:
        if empty and not (entry.path + b"/").startswith(empty.path + b"/" if empty.path else b""):
            yield empty
            empty = None
        if entry.kind != "skipped":
            empty = entry if entry.kind == "folder" else None
        if entry.kind == "missing":
            yield Entry(entry.path, "unreadable", cause="it went away while it was listed")
        elif entry.kind != "folder":
            yield entry
    if empty:
        yield empty
