"""Which partial files exist, so that a mover can remove one whose transfer ended while it was down."""

import contextlib
import os
import threading

import msgpack
import structlog
import xxhash

from controller.filepaths import join
from controller.mover.files.root import Root, TransferError, Visit
from controller.mover.names import Name

_SLACK_ENTRIES = 50_000

log = structlog.get_logger()


def partial_name(*owner: object) -> bytes:
    return f".lightloom-{xxhash.xxh3_128_hexdigest(msgpack.packb(owner))}.part".encode()


class Partials:
    """A file in the root, there only while some copy is unfinished. Copying does not depend on it."""

    def __init__(self, root: Root) -> None:
        self._root, self._path = root, partial_name(root.node)
        self._lock = threading.Lock()
        self._folders: dict[Name, bytes] = {}
        self._descriptor, self._entries, self._warned = -1, 0, False

    def load(self) -> list[Name]:
        """The transfers that an earlier run left partial files of."""
        with Visit(self._root) as visit, self._lock:
            with (
                contextlib.suppress(OSError, TransferError, ValueError, TypeError, msgpack.UnpackException),
                os.fdopen(visit.open(self._path, os.O_RDONLY), "rb") as file,
            ):
                for producer, id, serial, folder in msgpack.Unpacker(file, max_buffer_size=2**20):
                    name = str(producer), str(id), int(serial)
                    with contextlib.suppress(OSError, TransferError):
                        if visit.stat(partial_path(self._root.check(folder), name)):
                            self._folders[name] = self._root.check(folder)
            self._rewrite(visit)
            return list(self._folders)

    def add(self, name: Name, folder: bytes) -> None:
        """Before the partial file is made."""
        with self._lock:
            self._folders[name] = folder
            self._append(name, folder)

    def forget(self, name: Name) -> None:
        with self._lock:
            self._folders.pop(name, None)

    def discard(self, visit: Visit, name: Name) -> None:
        """Remove the partial file, if there is one."""
        if (folder := self._folders.get(name)) is not None:
            with contextlib.suppress(OSError, TransferError):
                visit.remove(partial_path(folder, name))
            self.forget(name)

    def tidy(self, visit: Visit) -> None:
        with self._lock:
            if self._entries > (2 * len(self._folders) + _SLACK_ENTRIES if self._folders else 0):
                self._rewrite(visit)

    def _rewrite(self, visit: Visit) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor, self._entries = -1, 0
        with contextlib.suppress(OSError):
            visit.remove(self._path)
        for name, folder in self._folders.items():
            self._append(name, folder)

    def _append(self, name: Name, folder: bytes) -> None:
        self._entries += 1
        try:
            if self._descriptor < 0:
                with Visit(self._root) as visit:
                    self._descriptor = visit.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
            os.write(self._descriptor, msgpack.packb((*name, folder)))
        except (OSError, TransferError) as error:
            if not self._warned:
                self._warned = True
                log.warning(
                    "cannot note partial files in the root, so a crash may leave some", cause=str(error)
                )


def partial_path(folder: bytes, name: Name) -> bytes:
    return join(folder, partial_name(*name))
