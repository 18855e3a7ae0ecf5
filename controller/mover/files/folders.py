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
    _is_new = False

    @property
    def changed_folders(self) -> Sequence[bytes]:
        return with_those_above(self.folder) if self._is_new else ()

    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        self._modes = modes

    def install(self, visit: Visit, seal: Seal) -> bool:
        was_permitted, self._may_be_in_place = self._may_be_in_place, False
        with self.explaining():
            found = visit.stat(self._path)
            if found and stat.S_ISDIR(found.st_mode):
                check_spelling(visit, self._path, with_folders=False)
            visit.folder(self._path, (*self._modes, seal.mode))
            self._is_new = was_permitted or not found
            is_wanted = self._copy.attributes or next(visit.names(self._path), None) is None
            descriptor = visit.open_folder(self._path)
            self._may_be_in_place = True
            try:
                with self._root.mode_lock:
                    mode = seal.mode | seal.folder_bits
                    changed = is_wanted and set_attributes(descriptor, mode, seal.exact_mtime_ns)
                if changed or self._is_new:
                    sync(descriptor)
            finally:
                os.close(descriptor)
        return True
