"""Reads the files that `--files-from`, `--exclude-from` and `--include-from` name."""

import codecs
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from controller.errors import InputError, quote
from controller.filepaths import parse_path
from controller.units import format_size

_MOST_BYTES = 256 * 10**6
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read_lines(file: Path, ends_in_zero: bool) -> Iterator[tuple[int, bytes]]:
    """Each with its number, as bytes, since names need not be text. Comments and empty lines are left out."""
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as opened:
            data = opened.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {quote(str(file))}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{quote(str(file))} is larger than the limit of {format_size(_MOST_BYTES)}")
    if data.startswith(_WIDE_MARKS):
        try:
            data = data.decode("utf-16").encode()
        except UnicodeError:
            raise InputError(f"{quote(str(file))} begins like UTF-16, but is not") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data and not ends_in_zero:
        raise InputError(f"{quote(str(file))} holds zero bytes; if they end its lines, give --from0")
    lines = data.split(b"\0") if ends_in_zero else re.split(b"\r\n?|\n", data)
    return ((n, line) for n, line in enumerate(lines, 1) if line and not line.startswith((b"#", b";")))


def read_names(file: Path, ends_in_zero: bool) -> dict[bytes, bool]:
    """Each path, and whether it asks for a folder's contents by ending in a slash or a dot."""
    names: dict[bytes, bool] = {}
    for number, line in read_lines(file, ends_in_zero):
        try:
            if re.search(rb"[^./].*/\./+[^/]", line):
                raise InputError("'/./' would cut the path short in rsync, which copy does not do")
            path = parse_path(line.lstrip(b"/"))
        except InputError as error:
            raise InputError(f"{quote(str(file))}, line {number}: {error}") from None
        names[path] = names.get(path) or not path or line.endswith((b"/", b"/."))
    return names
