"""How exactly a file system keeps times and modes. No call tells that, so it is tried on an empty file."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from typing import NamedTuple

from controller.mover.files.attributes import set_mode
from controller.mover.files.errors import TransferError
from controller.mover.files.root import Root
from controller.mover.files.visit import Visit

_STEPS_NS = (*(10**digits for digits in range(10)), 2 * 10**9)
_TRIED_NS = 1_600_000_001_999_999_999
"""Each of the steps rounds it down to another value."""
_TRIED_MODES = (0o640, 0o705)


class Precision(NamedTuple):
    """The default is for one that cannot be tried. With it, no file is taken for a copy by mistake."""

    step_ns: int = 1
    keeps_modes: bool = True


def precision_of(root: Root, folder: bytes, device: int) -> Precision:
    """It is tried in the outermost folder on the way that is on this device and takes a file."""
    names = folder.split(b"/") if folder else []
    for depth in range(0 if root.read_only else len(names) + 1):
        with contextlib.suppress(OSError, TransferError), Visit(root) as visit:
            if os.fstat(outer := visit.folder(b"/".join(names[:depth]))).st_dev == device:
                with _scratch_file(outer) as descriptor:
                    return Precision(_step_ns(descriptor), _keeps_modes(descriptor))
    return Precision()


def _step_ns(descriptor: int) -> int:
    with contextlib.suppress(OSError):
        os.utime(descriptor, ns=(_TRIED_NS, _TRIED_NS))
    kept_ns = os.fstat(descriptor).st_mtime_ns
    return next((step for step in _STEPS_NS if kept_ns == _TRIED_NS // step * step), 1)


def _keeps_modes(descriptor: int) -> bool:
    for mode in _TRIED_MODES:
        set_mode(descriptor, os.fstat(descriptor), mode)
        if stat.S_IMODE(os.fstat(descriptor).st_mode) != mode:
            return False
    return True


@contextlib.contextmanager
def _scratch_file(folder: int) -> Iterator[int]:
    """Without a name where that is possible, so that the folder does not change."""
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(".", getattr(os, "O_TMPFILE", 0) | os.O_RDWR, 0o600, dir_fd=folder)
        except OSError:
            name, before = f".lightloom-{secrets.token_hex(16)}.part", os.fstat(folder)
            descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
            stack.callback(_remove, folder, name, before)
        stack.callback(os.close, descriptor)
        yield descriptor


def _remove(folder: int, name: str, before: os.stat_result) -> None:
    os.unlink(name, dir_fd=folder)
    with contextlib.suppress(OSError):
        os.utime(".", ns=(before.st_atime_ns, before.st_mtime_ns), dir_fd=folder)
