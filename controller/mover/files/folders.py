"""The folder that a transfer makes, or gives the attributes of its source."""

import os
import stat
from collections.abc import Sequence

from controller.filepaths import MAX_DEPTH
from controller.mover.files.attributes import set_attributes
from controller.mover.files.spelling import check_spelling
from controller.mover.files.syncing import sync, with_those_above
from controller.mover.files.target import Target
from controller.mover.files.visit import Visit
from controller.mover.names import Seal


class Folder(Target):
    _modes: Sequence[int] = (0o700,) * MAX_DEPTH
    """Of the folders above it. After a restart the source's are not known."""

    @property
    def changed_folders(self) -> Sequence[bytes]:
        """Even if it was there, as whoever made it may not have synced it."""
        return with_those_above(self.folder)

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        self._modes = modes

    def install(self, visit: Visit, seal: Seal) -> bool:
        self._may_be_in_place = False
        with self.explaining():
            found = visit.stat(self._path)
            if found and stat.S_ISDIR(found.st_mode):
                check_spelling(visit, self._path, with_folders=False)
            visit.folder(self._path, (*self._modes, seal.mode))
            is_wanted = self._copy.attributes or next(visit.names(self._path), None) is None
            descriptor = visit.open_folder(self._path)
            self._may_be_in_place = True
            try:
                if is_wanted:
                    with self._root.mode_lock:
                        set_attributes(descriptor, seal.mode | seal.folder_bits, seal.exact_mtime_ns)
                sync(descriptor)
            finally:
                os.close(descriptor)
        return True
