"""The only way to the disk. It opens one name at a time and follows no link, so nothing leads outside."""

import contextlib
import errno
import os
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from controller.errors import InputError
from controller.filepaths import Place, parse_path, shown
from controller.protocol.files import Failure, FailureCode

# Passing through a folder needs no leave to list it.
_FOLDER = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
# Opening a pipe must not wait for a writer.
_FILE = os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY


class TransferError(Exception):
    """Ends one transfer."""

    def __init__(self, code: FailureCode, message: str) -> None:
        super().__init__(message)
        self.failure = Failure(code, message)


class Root:
    def __init__(self, node: str, directory: Path, read_only: bool = False) -> None:
        self.node, self.directory, self.read_only = node, directory.resolve(), read_only

    def error(self, code: FailureCode, path: bytes, cause: str) -> TransferError:
        place = str(Place(self.node, path))
        return TransferError(
            code, f"{place if len(place) <= 200 else f'{place[:60]}...{place[-137:]}'} {cause}"
        )

    def check(self, path: bytes) -> bytes:
        """Whoever sent the path has checked it, and is not relied on."""
        try:
            return parse_path(path)
        except InputError as error:
            raise TransferError("forbidden_path", str(error)) from None


class Visit:
    """A short stay under the root, for one thread. It keeps the last folder open for the next file."""

    def __init__(self, root: Root) -> None:
        self.root = root
        self.modes: tuple[int, ...] = ()
        """The permission bits of each folder on the way to the last one."""
        self._path, self._folder = b"", -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()

    def folder(self, path: bytes, make: Sequence[int] | None = None) -> int:
        """A descriptor that lasts until the next call. `make` has the modes of new innermost folders."""
        if self._folder >= 0 and path == self._path:
            return self._folder
        self._leave()
        names, modes = path.split(b"/") if path else [], []
        folder = os.open(self.root.directory, _FOLDER)
        try:
            for depth, name in enumerate(names):
                if name in (b"", b".", b".."):
                    raise self.root.error("forbidden_path", path, "is not a plain path")
                outer, so_far = folder, b"/".join(names[: depth + 1])
                try:
                    folder = self._open(outer, so_far, _FOLDER)
                except FileNotFoundError:
                    if make is None:
                        raise
                    place = len(make) - len(names) + depth
                    _make_folder(outer, name, make[place] if place >= 0 else None)
                    folder = self._open(outer, so_far, _FOLDER)
                os.close(outer)
                modes.append(os.fstat(folder).st_mode & 0o777)
        except BaseException:
            os.close(folder)
            raise
        self._path, self._folder, self.modes = path, folder, tuple(modes)
        return folder

    def open(self, path: bytes, flags: int) -> int:
        """The caller closes it. A new file is private to the mover's user."""
        return self._open(self.folder(path.rpartition(b"/")[0]), path, flags | _FILE)

    def open_folder(self, path: bytes) -> int:
        """For listing or syncing it. The caller closes it."""
        return os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=self.folder(path))

    def stat(self, path: bytes) -> os.stat_result | None:
        """Of the name itself, if it is a link. None if there is none."""
        folder, _, name = path.rpartition(b"/")
        try:
            return os.stat(name or b".", dir_fd=self.folder(folder), follow_symlinks=False)
        except FileNotFoundError:
            return None

    def remove(self, path: bytes) -> None:
        folder, _, name = path.rpartition(b"/")
        with contextlib.suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self.folder(folder))

    def _open(self, folder: int, path: bytes, flags: int) -> int:
        name = path.rpartition(b"/")[2]
        try:
            return os.open(name, flags, 0o600, dir_fd=folder)
        except OSError as error:
            if error.errno in (errno.ELOOP, errno.ENOTDIR, errno.EMLINK) and stat.S_ISLNK(
                os.stat(name, dir_fd=folder, follow_symlinks=False).st_mode
            ):
                cause = "is a symbolic link, which movers do not follow"
                raise self.root.error("forbidden_path", path, cause) from None
            if error.errno == errno.ENOTDIR:
                raise NotADirectoryError(error.errno, f"{shown(name)} is not a folder") from None
            raise

    def _leave(self) -> None:
        if self._folder >= 0:
            os.close(self._folder)
            self._folder = -1


def _make_folder(outer: int, name: bytes, mode: int | None) -> None:
    try:
        os.mkdir(name, 0o777 if mode is None else 0o700, dir_fd=outer)
    except FileExistsError:
        return
    if mode is not None:
        made = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=outer)
        try:
            # More files may follow, so it stays writable.
            set_mode(made, mode | 0o700 | os.fstat(made).st_mode & stat.S_ISGID)
        finally:
            os.close(made)


def set_mode(descriptor: int, mode: int) -> None:
    """Some file systems, such as FAT, have no permission bits."""
    try:
        os.fchmod(descriptor, mode)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP):
            raise
