"""What is under a path, as entries of a listing."""

import os
import stat
from collections.abc import Generator

from controller.errors import InputError
from controller.filepaths import is_partial, join, parse_path
from controller.mover.files.errors import TransferError
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.protocol.listings import Entry


def look_up(visit: Visit, base: bytes, name: bytes) -> Entry:
    """The entry has no path."""
    try:
        found = visit.stat(visit.root.check(join(base, visit.root.check(name))))
    except NotADirectoryError:
        found = None
    except (OSError, TransferError) as error:
        return _unreadable(b"", error)
    return _entry(b"", found) if found else Entry(b"", "missing")


def walk(root: Root, base: bytes, path: bytes = b"") -> Generator[Entry, None, None]:
    """In the order of the disk, so that no folder has to fit in memory. Only an empty folder has an entry."""
    is_empty = True
    try:
        with Visit(root) as visit:
            folder = visit.open_folder(parse_path(join(base, path)))
        try:
            with os.scandir(folder) as children:
                for child in children:
                    if is_partial(name := os.fsencode(child.name)):
                        continue
                    try:
                        entry = _entry(join(path, name), child.stat(follow_symlinks=False))
                    except FileNotFoundError:
                        continue
                    except OSError as error:
                        entry = _unreadable(join(path, name), error)
                    is_empty &= entry.kind == "skipped"
                    yield from walk(root, base, entry.path) if entry.kind == "folder" else (entry,)
            if is_empty:
                yield _entry(path, os.fstat(folder))
        finally:
            os.close(folder)
    except (OSError, TransferError, InputError) as error:
        yield _unreadable(path, error)


def _entry(path: bytes, found: os.stat_result) -> Entry:
    mtime_ns = max(-(2**63), min(found.st_mtime_ns, 2**63 - 1))
    if stat.S_ISREG(found.st_mode):
        return Entry(path, "file", found.st_size, mtime_ns)
    if stat.S_ISDIR(found.st_mode):
        return Entry(path, "folder", 0, mtime_ns)
    return Entry(
        path, "skipped", cause="a symbolic link" if stat.S_ISLNK(found.st_mode) else "a special file"
    )


def _unreadable(path: bytes, error: Exception) -> Entry:
    return Entry(path, "unreadable", cause=getattr(error, "strerror", None) or str(error))
