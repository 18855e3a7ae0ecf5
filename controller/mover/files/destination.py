"""The file that a transfer writes: under a temporary name, until it is whole and verified."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator, Sequence

from controller.mover.files.checksums import NEAR_BYTES, Checksum
from controller.mover.files.partials import Partials, partial_path
from controller.mover.files.root import Root, TransferError, Visit, set_mode
from controller.mover.names import Name, Seal
from controller.protocol.files import FileCopy

_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EMLINK)
_OWNER = 0o600


class Destination:
    """For one thread at a time, but for `free_cache`. It keeps nothing open between calls.

    If a file of the right size is in the way, nothing is written. It is compared, as it may be the copy.
    """

    def __init__(self, root: Root, journal: Partials, name: Name, copy: FileCopy, counted_bytes: int) -> None:
        self._root, self._journal, self._name, self._copy = root, journal, name, copy
        self._path = root.check(copy.dst_path)
        if root.read_only:
            raise root.error(
                "destination_unwritable", self._path, "cannot be written: its mover is read-only"
            )
        self.folder = self._path.rpartition(b"/")[0]
        self.partial = self._working = partial_path(self.folder, name)
        self._resumed_at = counted_bytes
        self._checksum = Checksum(copy.checksum)
        self._seen: tuple[int, ...] | None = None
        """The file as this mover left it. None before the first piece."""

    @property
    def unsynced_path(self) -> bytes:
        """Where the bytes are, until `install`."""
        return self._working

    @property
    def is_far_behind(self) -> bool:
        return self._copy.size - self._checksum.position > NEAR_BYTES

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        """With these bytes, the first `prefix` are here."""
        with self._failing():
            if self._copy.is_folder:
                visit.folder(self.folder, modes)
                self._working = self._path
                return
            data = data[: self._copy.size - offset]
            with self._opened(visit, modes) as descriptor:
                if self._compares:
                    if os.pread(descriptor, len(data), offset) != bytes(data):
                        raise self._in_the_way()
                else:
                    done = 0
                    while done < len(data):
                        done += os.pwrite(descriptor, data[done:], offset + done)
                self._checksum.add(offset, data)
                if prefix - self._checksum.position <= NEAR_BYTES:
                    self._checksum.read_up_to(descriptor, min(prefix, self._copy.size))

    def free_cache(self, visit: Visit, synced_bytes: int) -> None:
        """Of what is synced and summed. A long copy would otherwise push everything else out of memory."""
        end = min(synced_bytes, self._checksum.position)
        if end > NEAR_BYTES and hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError, TransferError):
                descriptor = visit.open(self._working, os.O_RDONLY)
                try:
                    os.posix_fadvise(descriptor, 0, end, os.POSIX_FADV_DONTNEED)
                finally:
                    os.close(descriptor)

    def catch_up(self, visit: Visit) -> None:
        """Read some more for the checksum, as is needed after a restart."""
        with self._failing(), self._opened(visit) as descriptor:
            end = min(self._copy.size, self._checksum.position + NEAR_BYTES)
            self._checksum.read_up_to(descriptor, end)
            if self._checksum.position < end:
                raise self._lost()

    def verify(self, visit: Visit, seal: Seal) -> None:
        """When all is here. It also sets the time and the mode, or makes the folder."""
        with self._failing():
            if self._copy.is_folder:
                self._make_folder(visit, seal)
                return
            with self._opened(visit) as descriptor:
                self._checksum.read_up_to(descriptor, self._copy.size)
                if self._checksum.digest != seal.checksum or os.fstat(descriptor).st_size != self._copy.size:
                    cause = "does not match its source: either was changed during the transfer"
                    raise self._in_the_way() if self._compares else self._error_of_checksum(cause)
                if (found := self._checksum.as_stated) != self._copy.checksum:
                    raise self._error_of_checksum(f"would have {found}, not the checksum that was submitted")
                # A file that was there before may be somebody else's.
                with contextlib.suppress(*[PermissionError] * self._compares):
                    # Should the mover die now, it must be able to open its partial file again.
                    set_mode(descriptor, seal.mode | (0 if self._compares else _OWNER))
                    os.utime(descriptor, ns=(seal.mtime_ns, seal.mtime_ns))

    def install(self, visit: Visit, seal: Seal) -> bool:
        """Give it its name, once it is synced. False if another file took it, which must now be verified."""
        with self._failing():
            if self._working == self._path:
                self._journal.discard(visit, self._name)
                return True
            descriptor = visit.open(self.partial, os.O_RDONLY) if seal.mode & _OWNER != _OWNER else None
            try:
                if not self._rename(visit):
                    self._working, self._checksum, self._seen = self._path, Checksum(self._copy.checksum), ()
                    self._check_existing(visit.stat(self._path))
                    return False
                if descriptor is not None:
                    set_mode(descriptor, seal.mode)
            finally:
                if descriptor is not None:
                    os.close(descriptor)
            self._journal.forget(self._name)
            return True

    def error(self, error: OSError) -> TransferError:
        if isinstance(error, FileNotFoundError) and self._seen is not None:
            return self._lost()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return self._root.error("disk_full", self._path, f"does not fit: {error.strerror}")
        return self._root.error("destination_unwritable", self._path, f"cannot be written: {error.strerror}")

    @property
    def _compares(self) -> bool:
        return self._working == self._path

    @contextlib.contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self.error(error) from None

    @contextlib.contextmanager
    def _opened(self, visit: Visit, modes: Sequence[int] = ()) -> Iterator[int]:
        descriptor = self._begin(visit, modes) if self._seen is None else None
        is_new = descriptor is not None
        if descriptor is None:
            descriptor = visit.open(self._working, os.O_RDONLY if self._compares else os.O_RDWR)
        try:
            if not is_new:
                found = os.fstat(descriptor)
                # A second name for the partial file could be one outside the root.
                if not stat.S_ISREG(found.st_mode) or (found.st_nlink > 1 and not self._compares):
                    raise self._lost()
                if _version(found) != self._seen:
                    self._checksum = Checksum(self._copy.checksum)
            yield descriptor
            self._seen = _version(os.fstat(descriptor))
        finally:
            os.close(descriptor)

    def _begin(self, visit: Visit, modes: Sequence[int]) -> int | None:
        """Choose the file to work on. Return its descriptor if it is a new one."""
        visit.folder(self.folder, modes)
        existing = visit.stat(self._path)
        self._check_existing(existing)
        partial = visit.stat(self.partial) if self._resumed_at else None
        resumable = partial and partial.st_size >= self._resumed_at and partial.st_nlink == 1
        may_be_done = not self._copy.overwrite or (self._resumed_at and not resumable)
        if existing and existing.st_size == self._copy.size and may_be_done:
            self._working = self._path
            return None
        if self._resumed_at and not resumable:
            raise self._lost()
        self._journal.add(self._name, self.folder)
        if resumable:
            return None
        try:
            return visit.open(self.partial, os.O_RDWR | os.O_CREAT | os.O_EXCL)
        except FileExistsError:
            visit.remove(self.partial)
            return visit.open(self.partial, os.O_RDWR | os.O_CREAT | os.O_EXCL)

    def _check_existing(self, found: os.stat_result | None) -> None:
        if found is None:
            return
        if stat.S_ISLNK(found.st_mode):
            raise self._root.error(
                "forbidden_path", self._path, "is a symbolic link, which movers leave alone"
            )
        if not stat.S_ISREG(found.st_mode):
            raise self._root.error("destination_exists", self._path, "is there, and is not a regular file")
        if found.st_size != self._copy.size and not self._copy.overwrite:
            raise self._in_the_way()

    def _rename(self, visit: Visit) -> bool:
        folder = visit.folder(self.folder)
        old, new = (path.rpartition(b"/")[2] for path in (self.partial, self._path))
        if not self._copy.overwrite:
            try:
                # Unlike renaming, linking never replaces a file that came a moment ago.
                os.link(old, new, src_dir_fd=folder, dst_dir_fd=folder, follow_symlinks=False)
            except OSError as error:
                if error.errno not in (errno.EEXIST, *_NO_HARD_LINKS):
                    raise
                if visit.stat(self._path):
                    return False
            else:
                os.unlink(old, dir_fd=folder)
                return True
        os.rename(old, new, src_dir_fd=folder, dst_dir_fd=folder)
        return True

    def _make_folder(self, visit: Visit, seal: Seal) -> None:
        visit.folder(self._path, ())
        descriptor = visit.open_folder(self._path)
        try:
            with os.scandir(descriptor) as entries, contextlib.suppress(PermissionError):
                if next(entries, None) is None:
                    set_mode(descriptor, seal.mode | os.fstat(descriptor).st_mode & stat.S_ISGID)
                    os.utime(descriptor, ns=(seal.mtime_ns, seal.mtime_ns))
        finally:
            os.close(descriptor)

    def _in_the_way(self) -> TransferError:
        if self._copy.overwrite:
            return self._lost()
        cause = "is already there and differs; only overwrite replaces it"
        return self._root.error("destination_exists", self._path, cause)

    def _lost(self) -> TransferError:
        cause = "cannot go on, because its partial file was removed or shortened; submit it again"
        return self._root.error("partial_lost", self._path, cause)

    def _error_of_checksum(self, cause: str) -> TransferError:
        return self._root.error("checksum_mismatch", self._path, cause)


def _version(found: os.stat_result) -> tuple[int, ...]:
    return found.st_ino, found.st_size, found.st_ctime_ns
