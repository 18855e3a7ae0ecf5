"""The only way to the disk. It opens one name at a time and follows no link, so nothing leads outside."""

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeVar

from controller.filepaths import shown
from controller.mover.files.attributes import kept_mode, set_mode
from controller.mover.files.errors import is_refused
from controller.mover.files.root import PASS_THROUGH, Root

# Opening a pipe must not wait for a writer.
_FILE = os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_LISTING = os.O_RDONLY | os.O_DIRECTORY
_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}
_Value = TypeVar("_Value")


class Visit:
    """A short stay under the root, for one thread. It keeps the last folder open for the next file."""

    def __init__(self, root: Root) -> None:
        self.root = root
        self.names_seen: dict[bytes, set[bytes]] = {}
        """By folder, for those that had to be listed to check a spelling."""
        self._path, self._folder = b"", -1
        self._modes: dict[bytes, tuple[int, ...]] = {b"": ()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._leave()

    def folder(self, path: bytes, make: Sequence[int] | None = None) -> int:
        """A descriptor that lasts until the next call. `make` has the modes of new innermost folders."""
        if self._folder >= 0 and path == self._path:
            return self._folder
        self._leave()
        names = path.split(b"/") if path else []
        modes: list[int | None] = [None] * (len(names) + 1) + list(make or ())
        folder = self.root.open()
        try:
            for depth, name in enumerate(names):
                if name in (b"", b".", b".."):
                    raise self.root.error("forbidden_path", path, "is not a plain path")
                outer, so_far = folder, b"/".join(names[: depth + 1])
                try:
                    folder = self._open(outer, so_far, PASS_THROUGH)
                except FileNotFoundError:
                    if make is None:
                        raise
                    place = depth - len(names)
                    self._make_folder(outer, name, modes[place], modes[place - 1])
                    folder = self._open(outer, so_far, PASS_THROUGH)
                os.close(outer)
                mounts = self.root.mounts
                if mounts.is_mount_point(so_far) and (cause := mounts.why_away(so_far, folder)):
                    raise OSError(errno.ESTALE, cause)
        except BaseException:
            os.close(folder)
            raise
        self._path, self._folder = path, folder
        return folder

    def modes(self, folder: bytes) -> tuple[int, ...]:
        """For copies of the folders on the way to this one, until they get their own attributes."""
        if folder not in self._modes:
            outer = self.modes(folder.rpartition(b"/")[0])
            descriptor = self.folder(folder)
            mode = kept_mode(os.fstat(descriptor), f"/proc/self/fd/{descriptor}")
            # Without its sticky bit, a shared folder would let anybody remove anything.
            self._modes[folder] = (*outer, mode & (0o755 if mode & stat.S_ISVTX else 0o777))
        return self._modes[folder]

    def open(self, path: bytes, flags: int) -> int:
        """The caller closes it."""
        return self._open(self.folder(path.rpartition(b"/")[0]), path, flags | _FILE)

    def create(self, path: bytes, folder_mode: int | None = None) -> int:
        """A new file, which is private to the mover's user. `folder_mode` is that of the source's folder."""
        folder, flags = self.folder(path.rpartition(b"/")[0]), os.O_RDWR | os.O_CREAT | os.O_EXCL | _FILE
        return self.change(folder, lambda: self._open(folder, path, flags), _is_read_only(folder_mode))

    def open_folder(self, path: bytes) -> int:
        """For listing or syncing it. The caller closes it."""
        return os.open(".", _LISTING, dir_fd=self.folder(path))

    def names(self, path: bytes) -> Iterator[bytes]:
        descriptor = self.open_folder(path)
        try:
            with os.scandir(descriptor) as entries:
                for entry in entries:
                    yield os.fsencode(entry.name)
        finally:
            os.close(descriptor)

    def stat(self, path: bytes) -> os.stat_result | None:
        """Of the name itself, if it is a link. None if there is none."""
        folder, _, name = path.rpartition(b"/")
        try:
            if self.root.mounts.is_mount_point(path):
                return os.fstat(self.folder(path))
            return os.stat(name or b".", dir_fd=self.folder(folder), follow_symlinks=False)
        except FileNotFoundError:
            if problem := self.root.examine() if self._folder < 0 else None:
                raise OSError(errno.ESTALE, problem) from None
            return None

    def link_text(self, path: bytes) -> bytes:
        folder, _, name = path.rpartition(b"/")
        return os.readlink(name, dir_fd=self.folder(folder))

    def remove(self, path: bytes) -> None:
        """Of a file that the mover made."""
        if self.stat(path):
            folder, _, name = path.rpartition(b"/")
            descriptor = self.folder(folder)
            with contextlib.suppress(FileNotFoundError):
                self.change(descriptor, lambda: os.unlink(name, dir_fd=descriptor))

    def change(self, folder: int, action: Callable[[], _Value], may_unlock: bool = True) -> _Value:
        """The copy of a read-only folder is read-only too. It is made writable for just this action."""
        try:
            return action()
        except PermissionError:
            if not may_unlock:
                raise
        with self.root.mode_lock:
            found = os.fstat(folder)
            if found.st_uid != os.geteuid() or found.st_mode & stat.S_IWUSR:
                return action()
            os.chmod(".", stat.S_IMODE(found.st_mode) | stat.S_IWUSR, dir_fd=folder)
            try:
                return action()
            finally:
                os.chmod(".", stat.S_IMODE(found.st_mode), dir_fd=folder)

    def _make_folder(self, outer: int, name: bytes, mode: int | None, outer_mode: int | None) -> None:
        # More files may follow, so it stays writable.
        wanted = 0o777 & ~self.root.umask if mode is None else mode | 0o700
        try:
            self.change(outer, lambda: os.mkdir(name, wanted, dir_fd=outer), _is_read_only(outer_mode))
        except FileExistsError:
            return
        if mode is not None:
            try:
                made = os.open(name, _LISTING | os.O_NOFOLLOW, dir_fd=outer)
            except OSError as error:
                if is_refused(error):
                    return
                raise
            try:
                found = os.fstat(made)
                set_mode(made, found, wanted | found.st_mode & stat.S_ISGID)
            finally:
                os.close(made)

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


def kind_of(found: os.stat_result) -> str:
    return _KINDS.get(stat.S_IFMT(found.st_mode), "special")


def _is_read_only(mode: int | None) -> bool:
    return mode is not None and not mode & stat.S_IWUSR
