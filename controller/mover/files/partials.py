"""Which partial files exist, so that a mover can remove one whose transfer ended while it was down."""

import contextlib
import os
import threading
from collections.abc import Collection

import msgpack
import structlog
import xxhash
from msgspec.msgpack import encode

from controller.filepaths import is_partial, join
from controller.mover.files.errors import TransferError
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit
from controller.mover.names import Name

_SLACK_ENTRIES = 50_000
_NODE_PREFIX_BYTES = len(".lightloom-") + 16

log = structlog.get_logger()


def partial_name(*owner: object) -> bytes:
    return f".lightloom-{xxhash.xxh3_128_hexdigest(encode(owner))}.part".encode()


def partial_path(folder: bytes, name: Name) -> bytes:
    return join(folder, partial_name(*name))


class Partials:
    """A list in the root for each run of a mover, there only while some copy is unfinished.

    Copying does not depend on it.
    """

    def __init__(self, root: Root, instance: str) -> None:
        # A released mover's list has this prefix too.
        self._root, self._prefix = root, partial_name(root.node)[:_NODE_PREFIX_BYTES]
        self._path = self._list_of(instance)
        self._lock = threading.Lock()
        self._folders: dict[Name, bytes] = {}
        self._descriptor, self._entries, self._warned = -1, 0, False

    def take_over(self, visit: Visit, live_instances: Collection[str]) -> list[Name]:
        """From the node's movers that have stopped. Return the transfers that they left partial files of."""
        spared, found = {self._path, *map(self._list_of, live_instances)}, []
        for path in [each for each in visit.names(b"") if each.startswith(self._prefix) and is_partial(each)]:
            if path not in spared:
                for name, folder in self._read(visit, path).items():
                    self.add(name, folder)
                    found.append(name)
                visit.remove(path)
        return found

    def add(self, name: Name, folder: bytes) -> None:
        """Before the partial file is made."""
        with self._lock:
            self._folders[name] = folder
            self._append(name, folder)

    def forget(self, name: Name) -> None:
        with self._lock:
            self._folders.pop(name, None)

    def discard(self, visit: Visit, name: Name) -> bool:
        """Remove the partial file, if there is one. False if that is worth trying again."""
        if (folder := self._folders.get(name)) is not None:
            try:
                visit.remove(partial_path(folder, name))
            except OSError as error:
                if self._root.explain(error, folder, reading=False).passes:
                    return False
            except TransferError:
                pass
            self.forget(name)
        return True

    def tidy(self, visit: Visit) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._entries > (2 * len(self._folders) + _SLACK_ENTRIES if self._folders else 0):
                self._close()
                visit.remove(self._path)
                self._entries = 0
                for name, folder in self._folders.items():
                    self._append(name, folder)

    def rest(self) -> None:
        """Close the list until it is needed again. Meanwhile the root can be unmounted."""
        with self._lock:
            self._close()

    def _close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _list_of(self, instance: str) -> bytes:
        return self._prefix + xxhash.xxh3_64_hexdigest(instance.encode()).encode() + b".part"

    def _read(self, visit: Visit, path: bytes) -> dict[Name, bytes]:
        listed: dict[Name, bytes] = {}
        with contextlib.suppress(TransferError, ValueError, TypeError, msgpack.UnpackException):
            descriptor, entries = visit.open(path, os.O_RDONLY), msgpack.Unpacker(max_buffer_size=2**20)
            try:
                while data := os.read(descriptor, 2**16):
                    entries.feed(data)
                    for producer, id, serial, folder in entries:
                        listed[str(producer), str(id), int(serial)] = self._root.check(folder)
            finally:
                os.close(descriptor)
        return {name: folder for name, folder in listed.items() if self._exists(visit, folder, name)}

    def _exists(self, visit: Visit, folder: bytes, name: Name) -> bool:
        try:
            return visit.stat(partial_path(folder, name)) is not None
        except (OSError, TransferError):
            return True  # removing it will tell

    def _append(self, name: Name, folder: bytes) -> None:
        self._entries += 1
        try:
            if self._descriptor < 0:
                with Visit(self._root) as visit:
                    self._descriptor = visit.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
                if os.fstat(self._descriptor).st_nlink != 1:
                    raise OSError("the list has a second name, which could be outside the root")
            os.write(self._descriptor, encode((*name, folder)))
        except (OSError, TransferError) as error:
            self._close()
            if not self._warned:
                self._warned = True
                log.warning(
                    "cannot note partial files in the root, so a crash may leave some", cause=str(error)
                )
