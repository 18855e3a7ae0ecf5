"""Linux namespaces, held by file descriptor.

They have no names and no files, so the kernel frees each one with its last user, however the emulator ends.
"""

import contextlib
import ctypes
import errno
import fcntl
import os
import struct
from collections.abc import Iterator
from pathlib import Path

from adapters.emulator.errors import EmulatorError
from adapters.emulator.layout import Layout

NETWORK, USER = 0x40000000, 0x10000000  # CLONE_NEWNET, CLONE_NEWUSER
_NS_GET_USERNS, _NS_GET_OWNER_UID = 0xB701, 0xB704
_CAP_NET_ADMIN, _CAP_SYS_ADMIN = 12, 21


def create_network() -> int:
    """Move this thread into a new network namespace, and return it."""
    try:
        _call("unshare", NETWORK)
    except OSError as error:
        raise EmulatorError(
            f"cannot make a network namespace ({error.strerror}): see the sysctls user.max_net_namespaces "
            "and kernel.apparmor_restrict_unprivileged_userns, run as root, or use --backend memory"
        ) from None
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def enter(namespace: int, kind: int = NETWORK) -> None:
    """Move this thread."""
    _call("setns", namespace, kind)


def enter_owner(namespace: int) -> None:
    """Move this process into the user namespace that has power over a network namespace."""
    with _owner(namespace) as owner:
        if not _is_our_user_namespace(owner):
            enter(owner, USER)


def nameplate(layout: Layout, node: str) -> str:
    """The name of an idle interface, by which a later emulator knows the node's namespace."""
    return f"node{layout.fingerprint(node, layout.addresses[node])}"


def find_survivors(layout: Layout) -> dict[str, int]:
    """Nodes of an earlier run that live on, as programs still run in them. The caller closes them."""
    wanted = {nameplate(layout, node): node for node in layout.addresses}
    found: dict[str, int] = {}
    for process in Path("/proc").glob("[0-9]*"):
        # Processes come and go, and most are not ours to look at.
        with contextlib.suppress(OSError), _closing(os.open(process / "ns/net", os.O_RDONLY)) as namespace:
            interfaces = {
                line.partition(":")[0].strip()
                for line in (process / "net/dev").read_text("latin-1").splitlines()
            }
            for plate in interfaces & wanted.keys():
                if os.path.samestat(os.fstat(namespace), (process / "ns/net").stat()) and _is_ours(namespace):
                    found[wanted.pop(plate)] = os.dup(namespace)
    return found


def gain_privileges(layout: Layout) -> None:
    """Unless we may make networks already, become root in a user namespace: the last run's, or new."""
    survivors = list(find_survivors(layout).values())
    try:
        if survivors:
            enter_owner(survivors[0])
        elif not _is_privileged():
            uid, gid = os.geteuid(), os.getegid()
            _call("unshare", USER)
            for name, text in (("setgroups", "deny"), ("uid_map", f"0 {uid} 1"), ("gid_map", f"0 {gid} 1")):
                Path("/proc/self", name).write_text(text)
    except OSError as error:
        raise EmulatorError(
            f"the netns backend needs root or a user namespace, which the kernel refused ({error.strerror}): "
            "see the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and "
            "kernel.apparmor_restrict_unprivileged_userns, or use --backend memory"
        ) from None
    finally:
        for namespace in survivors:
            os.close(namespace)


def _is_privileged() -> bool:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return all(int(status["CapEff"], 16) >> bit & 1 for bit in (_CAP_NET_ADMIN, _CAP_SYS_ADMIN))


def _is_ours(namespace: int) -> bool:
    """Another user may run a WAN from the same config."""
    with _owner(namespace) as owner:
        if _is_our_user_namespace(owner):
            return _is_privileged()
        (uid,) = struct.unpack("I", fcntl.ioctl(owner, _NS_GET_OWNER_UID, bytes(4)))
        return bool(uid == os.geteuid()) and not _is_privileged()


def _is_our_user_namespace(namespace: int) -> bool:
    return os.path.samestat(os.fstat(namespace), Path("/proc/self/ns/user").stat())


def _owner(namespace: int) -> contextlib.AbstractContextManager[int]:
    return _closing(fcntl.ioctl(namespace, _NS_GET_USERNS))


@contextlib.contextmanager
def _closing(descriptor: int) -> Iterator[int]:
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _call(name: str, *arguments: int) -> None:
    """`os.unshare` and `os.setns` came with Python 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments) != 0:
        number = ctypes.get_errno() or errno.EPERM
        raise OSError(number, os.strerror(number))
