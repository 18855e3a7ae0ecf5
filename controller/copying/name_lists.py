"""Reads the files that `--files-from`, `--exclude-from` and `--include-from` name."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from controller.errors import InputError
from controller.filepaths import parse_path, shown
from controller.units import format_size

_MOST_BYTES = 256 * 10**6
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_WIDE = ("UTF-32-LE", "UTF-32-BE", "UTF-16-LE", "UTF-16-BE")
_HEAD_BYTES = 2**14


def read_lines(file: Path, ends_in_zero: bool) -> Iterator[tuple[int, bytes]]:
    """Each with its number, as bytes, since names need not be text. Comments and empty lines are left out."""
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as opened:
            data = opened.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {_called(file)}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{_called(file)} is larger than the limit of {format_size(_MOST_BYTES)}")
    if encoding := _wide_encoding(data[:_HEAD_BYTES], ends_in_zero):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{_called(file)} begins like {encoding[:6]}, but is not") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data and not ends_in_zero:
        raise InputError(f"{_called(file)} holds zero bytes; if they end its lines, give --from0")
    # Files joined with `cat` keep their marks.
    lines = data.split(b"\0") if ends_in_zero else re.split(rb"(?:\r\n?|\n)(?:\xef\xbb\xbf)?", data)
    return ((n, line) for n, line in enumerate(lines, 1) if line and not line.startswith((b"#", b";")))


def _wide_encoding(head: bytes, ends_in_zero: bool) -> str | None:
    """Without a mark, it takes a line end and mostly ASCII to tell one from names that end in zero bytes."""
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    for encoding in () if ends_in_zero else _WIDE:
        text = head.decode(encoding, "replace")
        if re.search("[\r\n]", text) and 2 * sum(map(str.isascii, text)) > len(text):
            return encoding
    return None


def read_names(file: Path, ends_in_zero: bool) -> dict[bytes, bool]:
    """Each path, and whether it asks for a folder's contents by ending in a slash or a dot."""
    names: dict[bytes, bool] = {}
    for number, line in read_lines(file, ends_in_zero):
        try:
            if re.search(rb"[^./].*/\./+[^/]", line):
                raise InputError("'/./' would cut the path short in rsync, which copy does not do")
            path = parse_path(line.lstrip(b"/"))
        except InputError as error:
            raise InputError(f"{_called(file)}, line {number}: {error}") from None
        names[path] = names.get(path) or not path or line.endswith((b"/", b"/."))
    return names


def _called(file: Path) -> str:
    return "stdin" if str(file) == "-" else shown(os.fsencode(file))
