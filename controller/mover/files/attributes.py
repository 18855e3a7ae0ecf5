"""The mode and the time that a copy gets."""

import errno
import os
import stat
import struct
import time

from controller.mover.files.errors import is_refused

_ACL = "system.posix_acl_access"
_ACL_ENTRY = struct.Struct("<HHI")
_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP = 0x02, 0x04, 0x08


def kept_mode(facts: os.stat_result, file: int | str | bytes) -> int:
    """`file` is a descriptor, or a path that ends in no link.

    An ACL is not copied. Its mask stands in the group's bits, and those whom it names become part of the
    group or of the others. So each class keeps only what all of its new members were allowed.
    """
    mode = facts.st_mode & (0o3777 if stat.S_ISDIR(facts.st_mode) else 0o777)
    mask = group = mode >> 3 & 7
    others = mode & 7
    for tag, allowed, _ in _ACL_ENTRY.iter_unpack(_acl(file)[4:] if mode & 0o77 else b""):
        if tag in (_NAMED_USER, _OWNING_GROUP):
            group &= allowed
        if tag in (_NAMED_USER, _NAMED_GROUP):
            others &= allowed & mask
    return mode & ~0o77 | group << 3 | others


def has_acl(path: bytes) -> bool:
    """Quicker than reading one that is not there."""
    try:
        return hasattr(os, "listxattr") and _ACL in os.listxattr(path, follow_symlinks=False)
    except OSError as error:
        if is_refused(error):
            return False
        raise


def set_attributes(descriptor: int, mode: int, mtime_ns: int, is_new: bool = False) -> None:
    """FAT and SMB may refuse either, which harms no byte."""
    found = os.fstat(descriptor)
    if stat.S_ISDIR(found.st_mode):
        mode |= found.st_mode & stat.S_ISGID
    set_mode(descriptor, found, mode)
    # Scratch file systems purge by the time of access, so a new copy must not look unused.
    access_ns = time.time_ns() if is_new else found.st_atime_ns
    try:
        os.utime(descriptor, ns=(access_ns, mtime_ns))
    except OSError as error:
        if not is_refused(error) and error.errno not in (errno.EINVAL, errno.EOVERFLOW):
            raise


def set_mode(descriptor: int, found: os.stat_result, mode: int) -> bool:
    """Only if it differs, because `chmod` clears the set-gid bit of a folder whose group is not ours."""
    if stat.S_IMODE(found.st_mode) == mode:
        return False
    try:
        os.fchmod(descriptor, mode)
    except OSError as error:
        if not is_refused(error):
            raise
        return False
    return True


def _acl(file: int | str | bytes) -> bytes:
    try:
        return os.getxattr(file, _ACL) if hasattr(os, "getxattr") else b""
    except OSError as error:
        if error.errno == errno.ENODATA or is_refused(error):
            return b""
        raise
