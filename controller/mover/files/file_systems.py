"""What a mover may assume of the file system that a descriptor is on."""

import ctypes
import os
import re
import sys

_TMPFS = 0x01021994
_DISKS = {0xEF53, 0x58465342, 0x9123683E}
"""ext4, XFS and Btrfs."""
# Before Linux 5.8, `syncfs` reported no write errors.
_KERNEL = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
_libc = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" and _KERNEL >= (5, 8) else None


def is_local(descriptor: int) -> bool:
    """There, `fstat` is cheap and `syncfs` is safe. On FUSE, `syncfs` may return before the data is."""
    return _kind(descriptor) in (*_DISKS, _TMPFS)


def stamps_every_change(descriptor: int) -> bool:
    """Whether a file's time changes even with a store through a shared mapping, once the file is synced."""
    return _kind(descriptor) in _DISKS


def sync_all(descriptor: int) -> bool:
    """False if any write has failed there since the descriptor was opened, or last used for this."""
    return bool(_libc and _libc.syncfs(descriptor) == 0)


def _kind(descriptor: int) -> int | None:
    facts = (ctypes.c_ulong * 32)()
    return int(facts[0]) if _libc and _libc.fstatfs(descriptor, facts) == 0 else None
