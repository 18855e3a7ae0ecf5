"""What `--delete` has found. It waits on the disk until all else has arrived, so memory stays bounded."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec import msgpack

from controller.copying.order import Item
from controller.errors import RunError

_ITEMS_AT_ONCE = 2000
_BYTES_IN_MEMORY = 4 * 2**20


class Spool:
    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._sizes: list[int] = []
        self._newest: list[Item] = []

    def add(self, item: Item) -> None:
        self.count += 1
        self._newest.append(item)
        if len(self._newest) == _ITEMS_AT_ONCE:
            try:
                self._sizes.append(self._file.write(msgpack.encode(self._newest)))
                self._file.flush()
            except OSError as error:
                raise RunError(f"cannot note what to delete in a temporary file: {error.strerror}") from None
            self._newest = []

    def pages(self) -> Iterator[list[Item]]:
        self._file.seek(0)
        for size in self._sizes:
            yield msgpack.decode(self._file.read(size), type=list[Item])
        yield self._newest

    def close(self) -> None:
        self._file.close()


@dataclass
class _Folder:
    item: Item
    stays: bool = False


class Deletions:
    """It is told of paths in the order of a listing, and puts each folder after its contents."""

    def __init__(self) -> None:
        self.items = Spool()
        self.afterwards = Spool()
        """The files that take the names of deleted folders, and the times of folders that lose something."""
        self._folders: list[_Folder] = []

    def add(self, item: Item) -> None:
        self.leave_folders(item.dst_path)
        if item.entry.kind == "folder":
            self._folders.append(_Folder(item))
        else:
            self.items.add(item)

    def spare(self, dst_path: bytes) -> None:
        """This path stays, and so the folders around it do."""
        self.leave_folders(dst_path)
        for folder in self._folders:
            folder.stays = True

    def leave_folders(self, next_path: bytes = b"") -> None:
        while self._folders and not next_path.startswith(self._folders[-1].item.dst_path):
            if not (folder := self._folders.pop()).stays:
                self.items.add(folder.item)

    def close(self) -> None:
        self.items.close()
        self.afterwards.close()
