"""The one name that a transfer deletes. A folder must be empty, so nothing goes that no request names."""

import errno
import os
from collections.abc import Sequence

from controller.mover.files.errors import TransferError
from controller.mover.files.root import Root
from controller.mover.files.spelling import check_spelling
from controller.mover.files.target import Target
from controller.mover.files.visit import Visit, kind_of
from controller.mover.names import Seal
from controller.protocol.files import FileCopy
from controller.protocol.grants import Grant


class Deletion(Target):
    def __init__(self, root: Root, grant: Grant, copy: FileCopy, was_permitted: bool) -> None:
        super().__init__(root, copy, was_permitted)
        self._backed_up = grant.assignment.backed_up if grant.assignment else None
        self._has_permits, self._has_folder = grant.assignment is not None, True

    @property
    def changed_folders(self) -> Sequence[bytes]:
        return (self.folder,) if self._has_folder else ()

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        """The one byte says that the source has no such thing."""

    def verify(self, visit: Visit, seal: Seal) -> None:
        with self.explaining():
            self._is_there(visit)

    def install(self, visit: Visit, seal: Seal) -> bool:
        with self.explaining():
            if self._is_there(visit):
                self._delete(visit)
            self._may_be_in_place = True
        return True

    def _is_there(self, visit: Visit) -> bool:
        """It raises if what is there must stay."""
        try:
            visit.folder(self.folder)
        except (FileNotFoundError, NotADirectoryError):
            if problem := self._root.examine():
                raise OSError(errno.ESTALE, problem) from None
            self._has_folder = False
            return False
        self._has_folder = True
        if (found := visit.stat(self._path)) is None:
            return False
        self._may_be_in_place = False
        if not self._path or self._root.mounts.is_mount_point(self._path):
            raise self._refusal("it is a mount point")
        if not self._root.deletes:
            raise self._refusal("its mover runs with --no-delete")
        if not self._has_permits:
            raise self._refusal("the daemon gives no permits")
        if (kind := kind_of(found)) != self._copy.delete:
            cause = f"is not deleted: it is a {kind}, where a {self._copy.delete} was expected"
            raise self._root.error("destination_exists", self._path, cause)
        check_spelling(visit, self._path)
        if kind != "folder":
            self._check_older_than(self._backed_up, found)
        return True

    def _delete(self, visit: Visit) -> None:
        folder, name = visit.folder(self.folder), self._path.rpartition(b"/")[2]
        remove = os.rmdir if self._copy.delete == "folder" else os.unlink
        self._may_be_in_place = True
        try:
            visit.change(folder, lambda: remove(name, dir_fd=folder))
        except OSError as error:
            # NFS can report an error for a call that the server has carried out.
            if visit.stat(self._path) is None:
                return
            self._may_be_in_place = False
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                cause = "is a folder that is not empty, so it stays"
                raise self._root.error("destination_exists", self._path, cause) from None
            raise

    def _refusal(self, cause: str) -> TransferError:
        return self._root.error("destination_unwritable", self._path, f"is not deleted: {cause}")
