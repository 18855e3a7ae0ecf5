"""The file that a transfer writes: under a temporary name, until it is verified and has its permit."""

import errno
import os
import stat
from collections.abc import Sequence

from controller.mover.files.attributes import set_attributes
from controller.mover.files.checksums import NEAR_BYTES, Checksum
from controller.mover.files.errors import TransferError, is_refused
from controller.mover.files.partials import Partials, partial_path
from controller.mover.files.root import Root
from controller.mover.files.spelling import check_spelling
from controller.mover.files.syncing import sync
from controller.mover.files.target import Target
from controller.mover.files.visit import Visit
from controller.mover.files.working_file import WorkingFile
from controller.mover.names import Seal, backup_of, name_of
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant

_MOST_CHECKS = 3


class Destination(Target):
    """If a file of the right size is in the way, it is only compared, as it may be the copy."""

    def __init__(
        self, root: Root, partials: Partials, grant: Grant, copy: FileCopy, was_permitted: bool = False
    ) -> None:
        super().__init__(root, copy, was_permitted)
        self._partials, self._name = partials, name_of(grant)
        self._partial = partial_path(self.folder, self._name)
        self._was_permitted = was_permitted
        self._resumed_at = copy.size if was_permitted else grant.received
        self._backed_up = backup_of(grant)
        self._checksum = Checksum(copy.checksum)
        self._checks = 0

    @property
    def is_far_behind(self) -> bool:
        return self._copy.size - self._checksum.position > NEAR_BYTES

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        with self.explaining():
            file, data = self._use(visit, modes), data[: self._copy.size - offset]
            if file.is_partial:
                file.write(offset, data)
                file.note_state()
            elif os.pread(file.descriptor, len(data), offset) != bytes(data):
                raise self._in_the_way()
            self._checksum.add(offset, data)
            if prefix - self._checksum.position <= NEAR_BYTES:
                self._checksum.read_up_to(file.descriptor, min(prefix, self._copy.size))

    def catch_up(self, visit: Visit) -> None:
        with self.explaining():
            descriptor = self._use(visit).descriptor
            end = min(self._copy.size, self._checksum.position + NEAR_BYTES)
            self._checksum.read_up_to(descriptor, end)
            if self._checksum.position < end:
                raise self._lost()

    def verify(self, visit: Visit, seal: Seal) -> None:
        with self.explaining():
            file = self._use(visit)
            self._checksum.read_up_to(file.descriptor, self._copy.size)
            if self._checksum.digest != seal.checksum or os.fstat(file.descriptor).st_size != self._copy.size:
                cause = "does not match its source: either was changed during the transfer"
                raise self._mismatch(cause) if file.is_partial else self._in_the_way()
            if (found := self._checksum.as_stated) != self._copy.checksum:
                raise self._mismatch(f"would have {found}, not the checksum that was submitted")
            if file.is_partial:
                set_attributes(file.descriptor, seal.mode, seal.exact_mtime_ns, is_new=True)
                file.note_state()

    def note_synced(self, size_bytes: int, uses: int) -> None:
        if file := self.file:
            # A long copy would otherwise push everything else out of memory.
            if (summed_bytes := min(size_bytes, self._checksum.position)) > NEAR_BYTES:
                file.free_cache(summed_bytes)
            if file.uses == uses:
                with self.explaining():
                    if not file.is_local:
                        file.note_state(even_if_slow=True)
                    file.close()

    def install(self, visit: Visit, seal: Seal) -> bool:
        with self.explaining():
            if not (file := self.file) or not (found := visit.stat(file.path)):
                raise self._lost()
            if not file.is_as_left(found) and self._checks_again(found):
                self._checksum = Checksum(self._copy.checksum)
                return False
            if file.is_partial and not self._rename(visit):
                self._compare_instead()
                return False
            if not file.is_partial:
                self._adopt_existing(visit, file, seal)
            self._partials.forget(self._name)
            return True

    def explain(self, error: OSError) -> TransferError:
        explained = super().explain(error)
        is_gone = isinstance(error, FileNotFoundError) and self.file and not explained.passes
        return self._lost() if is_gone else explained

    def _use(self, visit: Visit, modes: Sequence[int] = ()) -> WorkingFile:
        file = self.file or self._begin(visit, modes)
        is_first = not file.uses
        if file.use(visit):
            self._checksum = Checksum(self._copy.checksum)
            file.note_state(even_if_slow=True)
        elif is_first and not file.is_partial:
            file.note_state(even_if_slow=True)
        elif is_first:
            # What lies past the count may never have reached the disk.
            file.resize(self._resumed_at)
            file.note_state()
        return file

    def _begin(self, visit: Visit, modes: Sequence[int]) -> WorkingFile:
        """Choose the file to work on."""
        is_resumed = self._resumed_at or self._was_permitted
        partial = visit.stat(self._partial) if is_resumed else None
        can_resume = partial and partial.st_size >= self._resumed_at and partial.st_nlink == 1
        if can_resume:
            self._may_be_in_place = False
        if not is_resumed:
            visit.folder(self.folder, modes)
        existing = visit.stat(self._path)
        self._check_existing(visit, existing)
        is_lost = is_resumed and not can_resume
        if existing and existing.st_size == self._copy.size and (is_lost or not self._replaces(existing)):
            return self._compare_instead()
        if is_lost:
            raise self._lost()
        if self.folder:
            # Once it is in `d`, nothing would tell `D/file` from `d/file`.
            check_spelling(visit, self.folder)
        self._partials.add(self._name, self.folder)
        self.file = WorkingFile(self._partial, is_partial=True)
        if not can_resume:
            self.file.create(visit, modes[-1] if modes else None)
        return self.file

    def _compare_instead(self) -> WorkingFile:
        self._checksum, self._checks = Checksum(self._copy.checksum), 0
        self.file = WorkingFile(self._path, is_partial=False)
        return self.file

    def _checks_again(self, found: os.stat_result) -> bool:
        """A partial file has no other writer, and some file systems never keep its times as they were."""
        self._checks += 1
        if self._checks < _MOST_CHECKS:
            return True
        if self.file and self.file.is_partial and found.st_size == self._copy.size:
            return False
        cause = "keeps changing while it is checked"
        raise self._root.error("destination_unwritable", self._path, cause, passes=True)

    def _replaces(self, existing: os.stat_result) -> bool:
        return self._copy.overwrite and (self._backed_up is None or existing.st_ctime <= self._backed_up)

    def _check_existing(self, visit: Visit, found: os.stat_result | None) -> None:
        if found is None:
            return
        if stat.S_ISLNK(found.st_mode):
            cause = "is a symbolic link, which movers leave alone"
            raise self._root.error("forbidden_path", self._path, cause)
        if not stat.S_ISREG(found.st_mode):
            raise self._root.error("destination_exists", self._path, "is there, and is not a regular file")
        check_spelling(visit, self._path)
        if found.st_size != self._copy.size and not self._replaces(found):
            raise self._in_the_way()

    def _rename(self, visit: Visit) -> bool:
        """False if a file has the name that must not be replaced."""
        existing = visit.stat(self._path)
        self._check_existing(visit, existing)
        if existing and not self._replaces(existing):
            return False
        folder = visit.folder(self.folder)
        old, new = (path.rpartition(b"/")[2] for path in (self._partial, self._path))
        self._may_be_in_place = True
        try:
            visit.change(folder, lambda: _rename(folder, old, new, replaces=existing is not None))
        except OSError as error:
            # NFS can report an error for a call that the server has carried out.
            if (partial := visit.stat(self._partial)) and partial.st_nlink == 1:
                self._may_be_in_place = False
                if error.errno == errno.EEXIST:
                    cause = "was made by somebody else at the last moment"
                    raise self._root.error("destination_exists", self._path, cause, passes=True) from None
            raise
        return True

    def _adopt_existing(self, visit: Visit, file: WorkingFile, seal: Seal) -> None:
        self._check_existing(visit, visit.stat(self._path))
        file.use(visit)
        self._may_be_in_place = True
        # This renews its time of change, so an earlier transfer that is restored from a backup keeps it.
        set_attributes(file.descriptor, seal.mode, seal.exact_mtime_ns)
        sync(file.descriptor)
        file.close()
        visit.remove(self._partial)

    def _in_the_way(self) -> TransferError:
        if not self._copy.overwrite:
            cause = "is already there and differs; only overwrite replaces it"
            return self._root.error("destination_exists", self._path, cause)
        if self._backed_up is None:
            return self._lost()
        cause = (
            "is not replaced, because it may be newer than the backup that this transfer was restored from"
        )
        return self._root.error("superseded", self._path, cause)

    def _lost(self) -> TransferError:
        if self.file and not self.file.is_partial and not self._copy.overwrite:
            cause = "was already there, and was changed while it was compared with the source"
            return self._root.error("destination_exists", self._path, cause)
        cause = "cannot go on, because its partial file was removed or shortened; submit it again"
        return self._root.error("partial_lost", self._path, cause)

    def _mismatch(self, cause: str) -> TransferError:
        return self._root.error("checksum_mismatch", self._path, cause)


def _rename(folder: int, old: bytes, new: bytes, replaces: bool) -> None:
    if not replaces:
        try:
            # Unlike renaming, linking never replaces a file that came a moment ago.
            os.link(old, new, src_dir_fd=folder, dst_dir_fd=folder, follow_symlinks=False)
        except OSError as error:
            if not is_refused(error) and error.errno != errno.EMLINK:
                raise
        else:
            os.unlink(old, dir_fd=folder)
            return
    os.rename(old, new, src_dir_fd=folder, dst_dir_fd=folder)
