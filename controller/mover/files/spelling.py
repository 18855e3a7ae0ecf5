"""Finds out whether a name leads to a file that is called otherwise, as on exFAT, SMB and macOS."""

import contextlib
import unicodedata

from controller.filepaths import join
from controller.mover.files.file_systems import is_local
from controller.mover.files.visit import Visit


def check_spelling(visit: Visit, path: bytes, with_folders: bool = True) -> None:
    """For a path that exists. Two sources must never end up as one file."""
    names = path.split(b"/")
    for depth in range(0 if with_folders else len(names) - 1, len(names)):
        folder, name = b"/".join(names[:depth]), names[depth]
        if other := _other_spelling(visit, folder, name):
            there = visit.root.place(b"/".join([*names[:depth], other, *names[depth + 1 :]]))
            cause = f"would be the same as {there}, because that file system does not tell their names apart"
            raise visit.root.error("destination_exists", path, cause)


def _other_spelling(visit: Visit, folder: bytes, name: bytes) -> bytes | None:
    if name in visit.names_seen.get(folder, ()):
        return None
    if not _may_be_folded(visit, folder, name):
        visit.names_seen.setdefault(folder, set()).add(name)
        return None
    try:
        names = visit.names_seen[folder] = set(visit.names(folder))
    except PermissionError:
        return None  # a folder that cannot be listed keeps its secret
    if name in names:
        return None
    return next((each for each in names if _folded(each) == _folded(name)), b"(another name)")


def _may_be_folded(visit: Visit, folder: bytes, name: bytes) -> bool:
    """Asking for another spelling is much quicker than listing a large folder."""
    if name.endswith((b".", b" ")) or not (name.isascii() or is_local(visit.folder(folder))):
        return True
    text = name.decode(errors="surrogateescape")
    others = {text.swapcase(), unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)}
    for other in {name.swapcase(), *(each.encode(errors="surrogateescape") for each in others)} - {name}:
        with contextlib.suppress(OSError):
            if visit.stat(join(folder, other)):
                return True
    return False


def _folded(name: bytes) -> str:
    return unicodedata.normalize("NFD", name.decode(errors="replace").casefold()).rstrip(". ")
