"""Lets a command see that a daemon on this machine is still starting, so that it waits and does not give up.

The daemon holds a lock on an empty file that is named after its broker. The kernel drops the lock when the
process ends, however it ends. If the file cannot be used, commands only lose that extra patience.
"""

import contextlib
import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from controller.config import BusConfig


@contextlib.contextmanager
def mark_as_starting(bus: BusConfig) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            descriptor = _open(bus, os.O_CREAT, stack)
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            stack.callback(_path(bus).unlink, missing_ok=True)
        yield


def is_starting(bus: BusConfig) -> bool:
    with contextlib.ExitStack() as stack:
        try:
            fcntl.flock(_open(bus, 0, stack), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False


def _open(bus: BusConfig, flags: int, stack: contextlib.ExitStack) -> int:
    descriptor = os.open(_path(bus), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | flags, 0o600)
    stack.callback(os.close, descriptor)
    if os.fstat(descriptor).st_uid != os.getuid():
        raise PermissionError("the file is another user's")
    return descriptor


def _path(bus: BusConfig) -> Path:
    """The host is left out, since one machine has many names."""
    digest = hashlib.sha256(f"{os.getuid()} {bus.broker.address.port} {bus.prefix}".encode()).hexdigest()
    return Path(tempfile.gettempdir()) / f"lightloom-starting-{digest[:16]}"
