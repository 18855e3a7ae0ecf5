"""Paths under a mover's root. They are bytes, as a file's name need not be text in any encoding."""

import re
from typing import NamedTuple

from controller.errors import InputError, quote
from controller.names import check_name

MAX_PATH_BYTES = 4096
MAX_DEPTH = 128
_PARTIAL = re.compile(rb"\.lightloom-[0-9a-f]{32}\.part")
_SPELLED_BYTE = re.compile("\0([89a-f][0-9a-f])")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class Place(NamedTuple):
    """A file or folder at a node."""

    node: str
    path: bytes
    """Empty for the root."""

    def __str__(self) -> str:
        return f"{self.node}:{shown(self.path)}"

    def holds(self, node: str, path: bytes) -> bool:
        return node == self.node and (not self.path or (path + b"/").startswith(self.path + b"/"))


def parse_place(text: object) -> Place:
    """The first colon ends the node, so a path may have more."""
    node, colon, path = text.partition(":") if isinstance(text, str) else ("", "", "")
    if not node or not colon:
        raise InputError(f"{quote(text)} is not like chicago:run42, a node and a path under its mover's root")
    return Place(check_name(node), parse_path(path))


def parse_path(path: str | bytes) -> bytes:
    """Without `.` and spare slashes. Text is UTF-8, and has other bytes as `spelled` or `os.fsdecode` do."""
    if isinstance(path, str):
        path = unspelled(path)
    if len(path) > MAX_PATH_BYTES:
        raise _refusal(path, f"is longer than the limit of {MAX_PATH_BYTES:,} bytes")
    if path.startswith(b"/"):
        raise _refusal(path, "begins with a slash; give it from the mover's root, without one")
    if b"\0" in path:
        raise _refusal(path, "holds a zero byte")
    names = [name for name in path.split(b"/") if name not in (b"", b".")]
    if b".." in names:
        raise _refusal(path, "holds '..', which could lead out of the mover's root")
    if len(names) > MAX_DEPTH:
        raise _refusal(path, f"is deeper than the limit of {MAX_DEPTH} folders")
    if b".lightloom-" in path and any(map(is_partial, names)):
        raise _refusal(path, "has a name that movers keep for unfinished copies")
    return b"/".join(names)


def join(folder: bytes, name: bytes) -> bytes:
    """Either may be empty."""
    return folder + b"/" + name if folder and name else folder or name


def is_partial(name: bytes) -> bool:
    return _PARTIAL.fullmatch(name) is not None


def spelled(path: bytes) -> str:
    """As valid text, for a request: a byte that is not UTF-8 becomes a zero and two hex digits."""
    text = path.decode(errors="surrogateescape")
    return text if text.isascii() else _STRAY_BYTE.sub(lambda found: f"\0{ord(found[0]) & 0xFF:02x}", text)


def unspelled(text: str) -> bytes:
    if "\0" in text:
        text = _SPELLED_BYTE.sub(lambda found: chr(0xDC00 + int(found[1], 16)), text)
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        raise InputError(f"{quote(text)} is not valid text") from None


def shown(path: bytes) -> str:
    """For people: on one line, and unable to steer a terminal."""
    text = path.decode(errors="backslashreplace")
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _refusal(path: bytes, cause: str) -> InputError:
    return InputError(f"{quote(path[:200].decode(errors='replace'))} {cause}")
