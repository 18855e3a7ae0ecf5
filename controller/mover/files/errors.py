"""What a mover does about each error that a call on a file can return."""

import enum
import errno

from controller.protocol.files import Failure, FailureCode


class TransferError(Exception):
    """Ends one attempt at a transfer. Unless it `passes`, that is the last attempt."""

    def __init__(self, code: FailureCode, message: str, passes: bool = False) -> None:
        super().__init__(message)
        self.failure, self.passes = Failure(code, message), passes


class Verdict(enum.Enum):
    RETRY = "wait and retry"
    FAIL = "fail this file"
    STOP = "take the mover out of service"


# From the manual pages of open, read, write, fsync, syncfs, close, rename, link, unlink, mkdir, truncate,
# chmod, utimensat, stat, statfs, getxattr and getdents, and from what Linux's NFS and SMB clients add.
_NAMES = {
    Verdict.RETRY: (
        "EAGAIN EINTR EBUSY ETXTBSY EDEADLK ENOLCK",  # somebody else has the file, or a lease on it
        "EMFILE ENFILE ENOMEM ENOBUFS",  # the host is short of something
        "ESTALE EBADF EREMCHG EREMOTEIO",  # the server has lost a handle, or has failed over
        "ETIMEDOUT ECONNRESET ECONNABORTED ECONNREFUSED ENETRESET EPIPE ECOMM ENOLINK",  # a broken connection
        "ENOKEY",  # an encrypted folder is locked
    ),
    Verdict.FAIL: (
        "ENOENT ENOTDIR EISDIR ELOOP EEXIST ENOTEMPTY ENXIO EXDEV EREMOTE",  # the path leads elsewhere
        "EACCES EPERM ESRCH",  # the mover's user may not
        "ENOSPC EDQUOT EFBIG EMLINK EOVERFLOW",  # it does not fit
        "ENAMETOOLONG EINVAL EILSEQ",  # the file system cannot have this name
        "EIO EUCLEAN EBADMSG ENODATA",  # its bytes are damaged, or were not written
        "EOPNOTSUPP ENOTSUP ENOSYS ERANGE EFAULT EDESTADDRREQ",  # the call itself is refused
    ),
    Verdict.STOP: (
        "EROFS",  # the kernel has made the file system read-only
        "ENODEV ENOMEDIUM ESHUTDOWN ENOTCONN",  # its device or its FUSE process has gone
        "EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH",  # its server cannot be reached
        "EKEYEXPIRED EKEYREVOKED EKEYREJECTED",  # the mover's login has run out
    ),
}
VERDICTS: dict[int, Verdict] = {
    getattr(errno, name): verdict
    for verdict, rows in _NAMES.items()
    for name in " ".join(rows).split()
    if hasattr(errno, name)
}
_FIRST_NFS_ERROR = 521
"""The NFS client has numbers of its own from here on, which sometimes reach programs."""
_NFS_NOT_SUPPORTED = 524


def verdict_on(error: OSError) -> Verdict:
    number = error.errno or 0
    if number >= _FIRST_NFS_ERROR and number != _NFS_NOT_SUPPORTED:
        return Verdict.RETRY
    return VERDICTS.get(number, Verdict.FAIL)


def is_refused(error: OSError) -> bool:
    """Whether the file system has no such operation, or keeps it for a file's owner."""
    return error.errno in (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, _NFS_NOT_SUPPORTED)
