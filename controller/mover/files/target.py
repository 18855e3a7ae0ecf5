"""What files, folders, links and deletions have in common at the destination of a transfer."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from controller.mover.files.errors import TransferError
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.files.working_file import WorkingFile
from controller.mover.names import Seal
from controller.protocol.files import FileCopy


class Target(ABC):
    """For one thread at a time. Its steps are `write`, `verify`, a sync, and with a permit `install`."""

    def __init__(self, root: Root, copy: FileCopy, was_permitted: bool) -> None:
        """`was_permitted`: an earlier attempt had the permit, and may have used it."""
        self._root, self._copy, self._path = root, copy, root.check(copy.dst_path)
        self.folder = self._path.rpartition(b"/")[0]
        self.file: WorkingFile | None = None
        """What has to be synced before any of it counts."""
        self._may_be_in_place = was_permitted
        if root.read_only:
            cause = "cannot be written: its mover is read-only"
            raise root.error("destination_unwritable", self._path, cause, passes=was_permitted)

    @property
    def is_far_behind(self) -> bool:
        """Whether `verify` needs calls of `catch_up` first."""
        return False

    @property
    def changed_folders(self) -> Sequence[bytes]:
        """What has to be synced after `install`."""
        return (self.folder,)

    @abstractmethod
    def write(self, visit: Visit, offset: int, data: memoryview, prefix: int, modes: Sequence[int]) -> None:
        """With these bytes, the first `prefix` are here. `modes` are those of the source's folders."""

    def catch_up(self, visit: Visit) -> None:  # noqa: B027
        """Read some more for the checksum, as is needed after a restart."""

    def verify(self, visit: Visit, seal: Seal) -> None:  # noqa: B027
        """When all is here. It changes nothing under the destination's name."""

    def note_synced(self, size_bytes: int, uses: int) -> None:  # noqa: B027
        """`uses` is that of `file` before the sync."""

    @abstractmethod
    def install(self, visit: Visit, seal: Seal) -> bool:
        """Put it in place. False if something has changed since `verify`, which must be done again."""

    def explain(self, error: OSError) -> TransferError:
        explained = self._root.explain(error, self._path, reading=False)
        # `failed` would say that the destination is as it was.
        explained.passes |= self._may_be_in_place
        return explained

    def _check_older_than(self, backed_up: float | None, found: os.stat_result) -> None:
        if backed_up is not None and found.st_ctime > backed_up:
            cause = "stays, because it may be newer than the backup that this transfer was restored from"
            raise self._root.error("superseded", self._path, cause)

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self.explain(error) from None
