"""Gets files and folders onto the disk, many at a time where that is faster."""

import errno
import os
from collections import defaultdict
from collections.abc import Collection, Iterable
from operator import attrgetter

from controller.mover.files.errors import TransferError
from controller.mover.files.file_systems import sync_all
from controller.mover.files.visit import Visit
from controller.mover.files.working_file import WorkingFile, moments

_MANY = 8


def sync_at_once(files: Iterable[WorkingFile]) -> set[WorkingFile]:
    """Sync whole file systems where that pays. Return the files that this made safe, with their folders."""
    by_device: defaultdict[int, list[WorkingFile]] = defaultdict(list)
    for file in files:
        if file.is_local:
            by_device[file.device].append(file)
    safe = set()
    for together in by_device.values():
        if len(together) >= _MANY:
            # Only a descriptor that is older than all the writes hears of an error that somebody has seen.
            oldest = min(together, key=attrgetter("watches_since"))
            is_safe = sync_all(oldest.descriptor)
            oldest.watches_since = next(moments)
            if is_safe:
                safe.update(together)
    return safe


def sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # this file system has nothing to sync
            raise


def sync_folders(visit: Visit, folders: Collection[bytes]) -> dict[bytes, OSError]:
    """Return the errors."""
    errors, some_are_closed = {}, False
    for folder in sorted(folders):
        try:
            try:
                descriptor = visit.open_folder(folder)
            except PermissionError:
                some_are_closed = True
                continue
            try:
                sync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            errors[folder] = error
        except TransferError as error:
            errors[folder] = OSError(errno.ELOOP, str(error))
    if some_are_closed:
        os.sync()  # the only way, for a folder that the mover may write to but not list
    return errors


def with_those_above(folder: bytes) -> list[bytes]:
    """Any of them may be new."""
    names = folder.split(b"/") if folder else []
    return [b"/".join(names[:depth]) for depth in range(len(names) + 1)]
