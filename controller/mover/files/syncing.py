"""Gets files and folders onto the disk, many at a time where that is faster."""

import ctypes
import errno
import os
import re
import sys
from collections.abc import Collection, Iterable

from controller.mover.files.root import TransferError, Visit

_MANY = 8
_LOCAL_FILE_SYSTEMS = {0xEF53, 0x58465342, 0x9123683E, 0x01021994}
"""ext4, XFS, Btrfs and tmpfs. On others, such as FUSE, `syncfs` may return before the data is safe."""
# Before Linux 5.8, `syncfs` reported no write errors.
_KERNEL = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
_libc = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" and _KERNEL >= (5, 8) else None


def sync(visit: Visit, paths: Collection[bytes]) -> dict[bytes, OSError]:
    """Return the errors, by path. A folder is given as `own_entry` has it."""
    errors: dict[bytes, OSError] = {}
    whole: dict[int, bool] = {}
    """By device, whether all of it was synced at once."""
    covered: dict[bytes, bool] = {}
    for path in paths:
        try:
            folder = path.rpartition(b"/")[0]
            if folder not in covered and len(paths) >= _MANY:
                device = os.fstat(visit.folder(folder)).st_dev
                if device not in whole:
                    whole[device] = _sync_file_system(visit, folder)
                covered[folder] = whole[device]
            if not covered.get(folder):
                _sync_one(visit, path)
        except OSError as error:
            errors[path] = error
        except TransferError as error:
            errors[path] = OSError(errno.ELOOP, str(error))
    return errors


def folders_above(folders: Iterable[bytes]) -> set[bytes]:
    """With those that hold them, any of which may be new. Each is given as its own entry `.`."""
    found: set[bytes] = set()
    for folder in folders:
        while folder not in found:
            found.add(folder)
            folder = folder.rpartition(b"/")[0]
    return set(map(own_entry, found))


def own_entry(folder: bytes) -> bytes:
    return folder + b"/." if folder else b"."


def _sync_one(visit: Visit, path: bytes) -> None:
    try:
        descriptor = visit.open(path, os.O_RDONLY)
    except PermissionError:
        if path.rpartition(b"/")[2] == b".":
            return  # a folder that the mover may write to, but not list
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # this file system has nothing to sync
            raise
    finally:
        os.close(descriptor)


def _sync_file_system(visit: Visit, folder: bytes) -> bool:
    """On a failure, syncing each file tells which are affected."""
    try:
        descriptor = visit.open_folder(folder)
    except PermissionError:
        return False
    try:
        facts = (ctypes.c_ulong * 32)()
        return bool(
            _libc
            and _libc.fstatfs(descriptor, facts) == 0
            and facts[0] in _LOCAL_FILE_SYSTEMS
            and _libc.syncfs(descriptor) == 0
        )
    finally:
        os.close(descriptor)
