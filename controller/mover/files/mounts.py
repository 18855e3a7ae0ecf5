"""Tells a root from the bare folder that is left when its file system is unmounted."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from controller.filepaths import shown


class Mount(NamedTuple):
    point: bytes
    kind: bytes


def mounts_near(directory: bytes) -> list[Mount]:
    """The mount that holds `directory`, followed by those below it."""
    try:
        lines = [line.split() for line in Path("/proc/self/mountinfo").read_bytes().splitlines()]
    except FileNotFoundError:
        lines = []
    # A later mount on the same point covers the earlier one.
    kinds = {_unescaped(words[4]): words[words.index(b"-") + 1] for words in lines}
    holder = directory
    while holder != b"/" and not (holder in kinds if kinds else os.path.ismount(holder)):
        holder = holder.rpartition(b"/")[0] or b"/"
    prefix = directory.rstrip(b"/") + b"/"
    below = [
        Mount(point, kind) for point, kind in kinds.items() if point.startswith(prefix) and point != holder
    ]
    return [Mount(holder, kinds.get(holder, b"")), *below]


class RootMounts:
    """The mounts as they were at the mover's start. A renewed one may have another device number."""

    def __init__(self, directory: Path) -> None:
        self._directory = os.fsencode(directory)
        self._holder, *below = mounts_near(self._directory)
        self._below = {each.point[len(self._directory) :].lstrip(b"/"): each for each in below}
        self._seen = {b"": _identity(os.stat(self._directory))}  # noqa: PTH116

    def is_mount_point(self, path: bytes) -> bool:
        return path in self._below

    def is_on_another_mount(self, path: bytes) -> bool:
        return any((path + b"/").startswith(point + b"/") for point in self._below)

    def why_away(self, path: bytes, descriptor: int) -> str | None:
        """For the root, whose path is empty, or for a mount point below it."""
        found, before = _identity(os.fstat(descriptor)), self._seen.get(path)
        if found == before:
            return None
        mount, now = self._below.get(path, self._holder), mounts_near(self._directory)
        # An automounter's folder is mounted by entering it.
        if mount not in (now if path else now[:1]) and mount.kind != b"autofs":
            return f"{shown(mount.point)} is no longer mounted"
        if before and found[0] == before[0] and not path and _is_empty(descriptor):
            return "an empty folder has taken its place; if that is meant, restart the mover"
        self._seen[path] = found
        return None


def _identity(facts: os.stat_result) -> tuple[int, int]:
    return facts.st_dev, facts.st_ino


def _is_empty(folder: int) -> bool:
    descriptor = os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=folder)
    try:
        with os.scandir(descriptor) as entries:
            return next(entries, None) is None
    finally:
        os.close(descriptor)


def _unescaped(point: bytes) -> bytes:
    return re.sub(rb"\\([0-7]{3})", lambda found: bytes([int(found[1], 8)]), point)
