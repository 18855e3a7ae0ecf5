"""The file that a transfer reads."""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterator

from controller.filepaths import unspelled
from controller.mover.files.attributes import kept_mode
from controller.mover.files.checksums import NEAR_BYTES, Checksum
from controller.mover.files.errors import TransferError
from controller.mover.files.file_systems import stamps_every_change
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit, kind_of
from controller.mover.names import Seal
from controller.protocol.files import FileCopy

_SMALL_BYTES = 2**20
"""Reading this much twice is quicker than finding out whether that is needed."""
_RECENT_NS = 2 * 10**9
"""A second change this soon after the first may leave the file's time as it is."""


class Source:
    """For one thread at a time. It keeps nothing open between calls.

    A new size or time means that it has changed. Where those could hide a change, it is read a second time.
    """

    def __init__(self, root: Root, copy: FileCopy) -> None:
        self.folder_modes: tuple[int, ...] = ()
        self.seal: Seal | None = None
        """Once all has been read, and is known to be of one moment."""
        self._root, self._copy = root, copy
        self._checksum = Checksum()
        self._second_reading: Checksum | None = None
        self._first: os.stat_result | None = None

    def is_far_behind(self, offset: int) -> bool:
        """As after a restart, when the checksum needs the part that was sent before."""
        return offset - self._checksum.position > NEAR_BYTES

    def read(self, visit: Visit, offset: int, into: memoryview) -> None:
        if self._copy.symlink or self._copy.delete:
            self._vouch(visit)
            into[:] = b"\0"
            return
        with self._opened(visit) as descriptor:
            if not self._copy.size:
                into[:] = b"\0"
            else:
                if not self.is_far_behind(offset):
                    self._checksum.read_up_to(descriptor, offset)
                done = 0
                while done < len(into):
                    if not (count := os.preadv(descriptor, [into[done:]], offset + done)):
                        raise self._changed("was shortened while it was read")
                    done += count
                self._checksum.add(offset, into)
            self._finish(descriptor, may_read=self._copy.size <= NEAR_BYTES)

    def catch_up(self, visit: Visit) -> bool:
        """Read some more for the seal. Return whether it is there."""
        with self._opened(visit) as descriptor:
            self._read_on(descriptor, self._checksum)
            self._finish(descriptor, may_read=True)
        return self.seal is not None

    def _vouch(self, visit: Visit) -> None:
        """A link or a deletion has no bytes to read. It is sealed if the source is as the request says."""
        path, mtime_ns = self._root.check(self._copy.src_path), 0
        try:
            if self._copy.delete:
                self._check_absent(visit, path)
            else:
                mtime_ns = self._check_link(visit, path).st_mtime_ns
        except OSError as error:
            raise self._root.explain(error, path, reading=True) from None
        self.seal = Seal.of(self._checksum.digest, 0, mtime_ns)

    def _check_absent(self, visit: Visit, path: bytes) -> None:
        try:
            found = visit.stat(path)
        except (NotADirectoryError, TransferError):
            found = None  # a folder on the way has become a file or a link
        if found and kind_of(found) == self._copy.delete:
            raise self._changed("is there, so its copy is not deleted")
        if problem := self._root.examine():
            raise OSError(errno.ESTALE, problem)

    def _check_link(self, visit: Visit, path: bytes) -> os.stat_result:
        if (found := visit.stat(path)) is None:
            raise FileNotFoundError(errno.ENOENT, "no such link")
        if kind_of(found) != "link" or visit.link_text(path) != unspelled(self._copy.symlink or ""):
            raise self._changed("is not the symbolic link that was submitted")
        self._note_folder_modes(visit, path)
        return found

    def _finish(self, descriptor: int, may_read: bool) -> None:
        found, size = self._check(descriptor), self._copy.size
        if self.seal or self._checksum.position < size:
            return
        if again := self._second_reading:
            if may_read:
                self._read_on(descriptor, again)
                found = self._check(descriptor)
            if again.position < size:
                return
            if again.digest != self._checksum.digest:
                raise self._changed("was changed while it was read")
        self.seal = Seal.of(self._checksum.digest, kept_mode(found, descriptor), found.st_mtime_ns)

    def _read_on(self, descriptor: int, checksum: Checksum) -> None:
        end = min(self._copy.size, checksum.position + NEAR_BYTES)
        checksum.read_up_to(descriptor, end)
        if checksum.position < end:
            raise self._changed("was shortened while it was read")

    def _check(self, descriptor: int) -> os.stat_result:
        found, first = os.fstat(descriptor), self._first
        if first and not self._copy.is_folder:
            if (found.st_size, found.st_mtime_ns) != (first.st_size, first.st_mtime_ns):
                raise self._changed("was changed while it was read")
            # A new hard link or owner changes these too, so they prove nothing.
            if (found.st_ino, found.st_ctime_ns) != (first.st_ino, first.st_ctime_ns):
                self._second_reading = self._second_reading or Checksum()
        return found

    @contextlib.contextmanager
    def _opened(self, visit: Visit) -> Iterator[int]:
        path = self._root.check(self._copy.src_path)
        try:
            if self._first is None:
                self._look_first(visit, path)
            descriptor = visit.open(path, os.O_RDONLY)
            try:
                if self._first is None:
                    self._begin(descriptor)
                yield descriptor
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._root.explain(error, path, reading=True) from None

    def _look_first(self, visit: Visit, path: bytes) -> None:
        """Opening a device could set it going."""
        found = visit.stat(path)
        if found and not stat.S_ISLNK(found.st_mode):
            self._check_kind(found)
            self._note_folder_modes(visit, path)

    def _note_folder_modes(self, visit: Visit, path: bytes) -> None:
        """Folders of the same names are copies, and so is the one that holds them."""
        copy = self._copy
        ours, theirs = (each.rstrip(b"/").split(b"/")[-2::-1] for each in (copy.src_path, copy.dst_path))
        alike = next((n for n, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), len(ours))
        self.folder_modes = visit.modes(path.rpartition(b"/")[0])[-alike - 1 :]

    def _begin(self, descriptor: int) -> None:
        found, size = os.fstat(descriptor), self._copy.size
        self._check_kind(found)
        if not self._copy.is_folder and found.st_size != size:
            raise self._changed(f"has {found.st_size:,} bytes, not the {size:,} that were submitted")
        self._first = found
        if size <= _SMALL_BYTES or not _shows_any_change(descriptor, found):
            self._second_reading = Checksum()

    def _check_kind(self, found: os.stat_result) -> None:
        if not (stat.S_ISDIR if self._copy.is_folder else stat.S_ISREG)(found.st_mode):
            kind = "folder" if self._copy.is_folder else "regular file"
            raise self._root.error("source_unreadable", self._copy.src_path, f"is not a {kind}")

    def _changed(self, cause: str) -> TransferError:
        return self._root.error("source_changed", self._copy.src_path, cause)


def _shows_any_change(descriptor: int, found: os.stat_result) -> bool:
    if time.time_ns() - found.st_ctime_ns < _RECENT_NS or not stamps_every_change(descriptor):
        return False
    try:
        # Of the stores through a mapping, Linux notices only the first to a clean page.
        os.fdatasync(descriptor)
    except OSError:
        return False
    return True
