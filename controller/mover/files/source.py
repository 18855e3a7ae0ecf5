"""The file that a transfer reads."""

import contextlib
import os
import stat
from collections.abc import Iterator

from controller.mover.files.checksums import NEAR_BYTES, Checksum
from controller.mover.files.root import Root, TransferError, Visit
from controller.mover.names import Seal
from controller.protocol.files import FileCopy


class Source:
    """For one thread at a time. It keeps nothing open between calls."""

    def __init__(self, root: Root, copy: FileCopy) -> None:
        self.folder_modes: tuple[int, ...] = ()
        self._root, self._copy = root, copy
        self._checksum = Checksum()
        self._first: os.stat_result | None = None

    def is_far_behind(self, offset: int) -> bool:
        """As after a restart, when the checksum needs the part that was sent before."""
        return offset - self._checksum.position > NEAR_BYTES

    def read(self, visit: Visit, offset: int, into: memoryview) -> None:
        with self._opened(visit) as descriptor:
            if not self._copy.size:
                into[:] = b"\0"
                return
            if not self.is_far_behind(offset):
                self._checksum.read_up_to(descriptor, offset)
            done = 0
            while done < len(into):
                if not (count := os.preadv(descriptor, [into[done:]], offset + done)):
                    raise self._changed("was shortened while it was read")
                done += count
            self._checksum.add(offset, into)

    def catch_up(self, visit: Visit) -> bool:
        """Read some more for the checksum. Return whether it is whole."""
        with self._opened(visit) as descriptor:
            end = min(self._copy.size, self._checksum.position + NEAR_BYTES)
            self._checksum.read_up_to(descriptor, end)
            if self._checksum.position < end:
                raise self._changed("was shortened while it was read")
        return end == self._copy.size

    def seal(self) -> Seal | None:
        """Once all has been read."""
        if self._first is None or self._checksum.position < self._copy.size:
            return None
        mtime_ns = max(-(2**63), min(self._first.st_mtime_ns, 2**63 - 1))
        return Seal(self._checksum.digest, self._first.st_mode & 0o777, mtime_ns)

    @contextlib.contextmanager
    def _opened(self, visit: Visit) -> Iterator[int]:
        path = self._root.check(self._copy.src_path)
        try:
            descriptor = visit.open(path, os.O_RDONLY)
            try:
                if self._first is None:
                    self._begin(os.fstat(descriptor), visit.modes)
                yield descriptor
                if (
                    self._first
                    and self._copy.size
                    and _version(os.fstat(descriptor)) != _version(self._first)
                ):
                    raise self._changed("was changed while it was read")
            finally:
                os.close(descriptor)
        except (FileNotFoundError, NotADirectoryError):
            raise self._root.error("source_missing", path, "does not exist") from None
        except OSError as error:
            raise self._root.error("source_unreadable", path, f"cannot be read: {error.strerror}") from None

    def _begin(self, found: os.stat_result, modes: tuple[int, ...]) -> None:
        copy = self._copy
        if not (stat.S_ISDIR if copy.is_folder else stat.S_ISREG)(found.st_mode):
            kind = "folder" if copy.is_folder else "regular file"
            raise self._root.error("source_unreadable", copy.src_path, f"is not a {kind}")
        if not copy.is_folder and found.st_size != copy.size:
            raise self._changed(f"has {found.st_size:,} bytes, not the {copy.size:,} that were submitted")
        self._first = found
        # Folders of the same names are copies, and so is the one that holds them.
        ours, theirs = (path.rstrip(b"/").split(b"/")[-2::-1] for path in (copy.src_path, copy.dst_path))
        alike = next((n for n, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), len(ours))
        self.folder_modes = modes[-alike - 1 :]

    def _changed(self, cause: str) -> TransferError:
        return self._root.error("source_changed", self._copy.src_path, cause)


def _version(found: os.stat_result) -> tuple[int, ...]:
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
