"""A file that a transfer fills or compares with. It stays open until synced, so no write error is lost."""

import contextlib
import errno
import itertools
import os
import stat
from collections.abc import Iterator

from controller.mover.files.file_systems import is_local
from controller.mover.files.visit import Visit

_BLOCK_BYTES = 4096
_ZEROS = bytes(_BLOCK_BYTES)
moments = itertools.count()


class WorkingFile:
    def __init__(self, path: bytes, is_partial: bool) -> None:
        self.path, self.is_partial = path, is_partial
        self.descriptor = self.device = -1
        self.is_local = False
        self.watches_since = 0
        """The moment from which `syncfs` on its descriptor reports errors."""
        self.uses = 0
        """Counts what was done to it, to tell whether a sync has covered it all."""
        self._size_bytes = 0
        self._seen: tuple[int, ...] | None = None

    def create(self, visit: Visit, folder_mode: int | None) -> None:
        try:
            self._adopt(visit.create(self.path, folder_mode))
        except FileExistsError:
            visit.remove(self.path)
            self._adopt(visit.create(self.path, folder_mode))

    def use(self, visit: Visit) -> bool:
        """Open it if need be. Return whether somebody else has changed it since `note_state`."""
        self.uses += 1
        if self.descriptor < 0:
            found = self._adopt(self._open(visit))
            # A second name for a partial file could be one outside the root.
            if not stat.S_ISREG(found.st_mode) or (self.is_partial and found.st_nlink > 1):
                self.close()
                raise FileNotFoundError(errno.ENOENT, "it was replaced")
        elif not self.is_local:
            return False  # on NFS, asking would write everything back
        elif not (found := os.fstat(self.descriptor)).st_nlink:
            raise FileNotFoundError(errno.ENOENT, "it was removed")
        if self._seen is None or self.is_as_left(found):
            return False
        # While this mover stood still, another may have finished the file and put it in place.
        if self.is_partial and not visit.stat(self.path):
            raise FileNotFoundError(errno.ENOENT, "it was renamed")
        return True

    def note_state(self, even_if_slow: bool = False) -> None:
        if self.is_local or even_if_slow:
            self._seen = _version(os.fstat(self.descriptor))

    def is_as_left(self, found: os.stat_result) -> bool:
        return _version(found) == self._seen

    def resize(self, size_bytes: int) -> None:
        if size_bytes != self._size_bytes:
            os.ftruncate(self.descriptor, size_bytes)
            self._size_bytes = size_bytes

    def write(self, offset: int, data: memoryview) -> None:
        """To a part that was never written. Whole blocks of zeros are left as holes."""
        for start, end in _between_holes(offset, data):
            while start < end:
                start += os.pwrite(self.descriptor, data[start:end], offset + start)
            self._size_bytes = max(self._size_bytes, offset + end)
        # Never by memory alone, which would cut off what another mover has added.
        if (end := offset + len(data)) > self._size_bytes and end > os.fstat(self.descriptor).st_size:
            self.resize(end)

    def free_cache(self, size_bytes: int) -> None:
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError):
                os.posix_fadvise(self.descriptor, 0, size_bytes, os.POSIX_FADV_DONTNEED)

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def _open(self, visit: Visit) -> int:
        folder, _, name = self.path.rpartition(b"/")
        # Linux's SMB client syncs a file only through a descriptor that could write.
        if not self.is_partial and not is_local(visit.folder(folder)):
            with contextlib.suppress(OSError):
                return visit.open(self.path, os.O_RDWR)
        flags = os.O_RDWR if self.is_partial else os.O_RDONLY
        try:
            return visit.open(self.path, flags)
        except PermissionError as refusal:
            # An earlier attempt gave it the mode of its source, which may shut out even its owner.
            found = visit.stat(self.path)
            if not found or found.st_uid != os.geteuid() or found.st_nlink > 1:
                raise
            mode = stat.S_IMODE(found.st_mode)
            try:
                os.chmod(name, mode | 0o600, dir_fd=visit.folder(folder), follow_symlinks=False)
            except (NotImplementedError, ValueError):
                raise refusal from None
            try:
                return visit.open(self.path, flags)
            finally:
                os.chmod(name, mode, dir_fd=visit.folder(folder), follow_symlinks=False)

    def _adopt(self, descriptor: int) -> os.stat_result:
        self.descriptor, self.watches_since = descriptor, next(moments)
        found = os.fstat(descriptor)
        self.device, self._size_bytes, self.is_local = found.st_dev, found.st_size, is_local(descriptor)
        return found


def _between_holes(offset: int, data: memoryview) -> Iterator[tuple[int, int]]:
    first = -offset % _BLOCK_BYTES
    # A piece may begin or end within a block, which stays a hole if both its parts are left out.
    start = first if _ZEROS.startswith(data[:first]) else 0
    # One byte of each block rules most of them out.
    samples, block = data[first::_BLOCK_BYTES].tobytes(), -1
    while (block := samples.find(0, block + 1)) >= 0:
        hole = first + block * _BLOCK_BYTES
        if _ZEROS.startswith(data[hole : hole + _BLOCK_BYTES]):
            if start < hole:
                yield start, hole
            start = hole + _BLOCK_BYTES
    if start < len(data):
        yield start, len(data)


def _version(found: os.stat_result) -> tuple[int, ...]:
    """Without the inode's number, which SMB may make up anew at each open."""
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns
