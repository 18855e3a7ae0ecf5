"""The symbolic link that a transfer makes. It is only ever text: nothing is opened through it."""

import errno
import os
import stat
from collections.abc import Sequence

from controller.filepaths import MAX_DEPTH, unspelled
from controller.mover.files.errors import is_refused
from controller.mover.files.partials import partial_path
from controller.mover.files.root import Root
from controller.mover.files.spelling import check_spelling
from controller.mover.files.syncing import with_those_above
from controller.mover.files.target import Target
from controller.mover.files.visit import Visit
from controller.mover.names import Seal, name_of
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant


class Link(Target):
    _modes: Sequence[int] = (0o700,) * MAX_DEPTH
    """Of the folders above it. After a restart the source's are not known."""

    def __init__(self, root: Root, grant: Grant, copy: FileCopy, was_permitted: bool) -> None:
        super().__init__(root, copy, was_permitted)
        self._text, self._partial = unspelled(copy.symlink or ""), partial_path(self.folder, name_of(grant))
        self._backed_up = grant.assignment.backed_up if grant.assignment else None

    @property
    def changed_folders(self) -> Sequence[bytes]:
        return with_those_above(self.folder)

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        self._modes = modes

    def verify(self, visit: Visit, seal: Seal) -> None:
        """A link that cannot take its place must not supersede an earlier request."""
        with self.explaining():
            if (found := visit.stat(self._path)) and not self._is_in_place(visit):
                self._check_replaceable(visit, found)

    def install(self, visit: Visit, seal: Seal) -> bool:
        with self.explaining():
            if self._is_in_place(visit):
                check_spelling(visit, self._path)
            else:
                self._make(visit)
            self._may_be_in_place = True
            _set_time(visit.folder(self.folder), self._path.rpartition(b"/")[2], seal.exact_mtime_ns)
        return True

    def _make(self, visit: Visit) -> None:
        self._may_be_in_place = False
        visit.folder(self.folder, self._modes)
        visit.remove(self._partial)
        if found := visit.stat(self._path):
            self._check_replaceable(visit, found)
        elif self.folder:
            check_spelling(visit, self.folder)
        folder = visit.folder(self.folder)
        partial, name = (path.rpartition(b"/")[2] for path in (self._partial, self._path))

        def make() -> None:
            # Making a link never replaces what came a moment ago, and renaming one leaves no gap.
            os.symlink(self._text, partial if found else name, dir_fd=folder)
            if found:
                os.rename(partial, name, src_dir_fd=folder, dst_dir_fd=folder)

        self._may_be_in_place = True
        try:
            visit.change(folder, make)
        except OSError:
            # NFS can report an error for a call that the server has carried out.
            visit.remove(self._partial)
            self._may_be_in_place = self._is_in_place(visit)
            raise

    def _is_in_place(self, visit: Visit) -> bool:
        found = visit.stat(self._path)
        return bool(found and stat.S_ISLNK(found.st_mode) and visit.link_text(self._path) == self._text)

    def _check_replaceable(self, visit: Visit, found: os.stat_result) -> None:
        check_spelling(visit, self._path)
        if stat.S_ISDIR(found.st_mode):
            raise self._root.error("destination_exists", self._path, "is there, and is a folder")
        if not self._copy.overwrite:
            cause = "is already there and differs; only overwrite replaces it"
            raise self._root.error("destination_exists", self._path, cause)
        self._check_older_than(self._backed_up, found)


def _set_time(folder: int, name: bytes, mtime_ns: int) -> None:
    try:
        os.utime(name, ns=(mtime_ns, mtime_ns), dir_fd=folder, follow_symlinks=False)
    except OSError as error:
        if not is_refused(error) and error.errno not in (errno.EINVAL, errno.EOVERFLOW):
            raise
