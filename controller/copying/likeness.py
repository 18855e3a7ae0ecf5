"""Whether what a destination has is a copy of the source, as far as a listing can tell."""

import stat

from controller.copying.browsing import Found
from controller.protocol.listings import FIRST_NS, LAST_NS, Entry


def is_copy(original: Entry, there: Found) -> bool:
    copy = there.entry
    if there.is_contested or copy.kind != original.kind or copy.size != original.size:
        return False
    if copy.link != original.link:
        return False
    return _has_time(original, copy) and _has_mode(original, copy)


def is_locked(original: Entry, copy: Entry) -> bool:
    """A mover writes into a read-only folder only while the source's is read-only too."""
    if copy.kind != "folder" or original.mode is None or copy.mode is None:
        return False
    return bool(original.mode & ~copy.mode & stat.S_IWUSR)


def _has_time(original: Entry, copy: Entry) -> bool:
    # A mover of release 0.1 gives the ends of its range for any time beyond them.
    if original.mtime_ns in (FIRST_NS, LAST_NS):
        return False
    return copy.time_ns == original.time_ns // copy.step_ns * copy.step_ns


def _has_mode(original: Entry, copy: Entry) -> bool:
    if original.mode is None or copy.mode is None:
        return True
    inherited = stat.S_ISGID if copy.kind == "folder" else 0
    return copy.mode in (original.mode, original.mode | inherited)
