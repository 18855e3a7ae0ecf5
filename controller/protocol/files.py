"""Transfers that name files: what they add to a request, and how they can fail."""

import os
import re
from typing import Literal, TypeAlias, get_args

from msgspec import Struct

from controller.errors import InputError, quote
from controller.filepaths import MAX_PATH_BYTES, parse_path, spelled, unspelled

FailureCode: TypeAlias = Literal[
    "source_missing",
    "source_unreadable",
    "source_changed",
    "checksum_mismatch",
    "destination_exists",
    "destination_unwritable",
    "disk_full",
    "forbidden_path",
    "partial_lost",
    "superseded",
    "expired",
    "dependency_failed",
    "other",
]
MAX_FAILURE_CHARACTERS = 400
DELETABLE = ("file", "folder", "link", "special")
_HEX_DIGITS = {"adler32": 8, "crc32": 8, "md5": 32, "sha1": 40, "sha256": 64, "sha512": 128, "xxh128": 32}


class FileCopy(Struct, frozen=True, omit_defaults=True, gc=False):
    """Each path is under the root of its node's mover. Both end in a slash if a folder is to be made."""

    src_path: bytes
    dst_path: bytes
    size: int
    """The file's. The transfer of an empty file or a folder has a size of one byte."""
    checksum: str | None = None
    overwrite: bool = False
    attributes: bool = False
    """A folder gets the mode and the time of its source even if it is not empty."""
    symlink: str | None = None
    """The source is a symbolic link with this text, which is spelled like a path."""
    delete: str | None = None
    """What to delete at `dst_path`, one of `DELETABLE`, provided that `src_path` is no such thing."""

    @property
    def is_folder(self) -> bool:
        return self.dst_path.endswith(b"/")


class Failure(Struct, frozen=True, gc=False):
    code: str
    """A `FailureCode`, unless it comes from a newer mover."""
    message: str


def known_code(code: str) -> str:
    """For metrics, whose labels must be few."""
    return code if code in get_args(FailureCode) else "other"


def check_path(value: object) -> str:
    """The form that a request has on the wire."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise InputError(f"{quote(value)} is not text")
    given = os.fspath(value)
    if not (path := parse_path(given)):
        raise InputError(f"{quote(given)} names nothing under the mover's root")
    return spelled(path) + "/" * (given[-1:] in ("/", b"/"))


def path_bytes(checked: str) -> bytes:
    return parse_path(checked) + b"/" * checked.endswith("/") if "\0" in checked else checked.encode()


def check_link(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(text := unspelled(value)) < MAX_PATH_BYTES or b"\0" in text:
        raise InputError(f"{quote(value)} is not the text of a symbolic link")
    return spelled(text)


def check_deletable(value: object) -> str:
    if value not in DELETABLE:
        raise InputError(f"{quote(value)} is not one of {', '.join(DELETABLE)}")
    return str(value)


def check_checksum(value: object) -> str:
    """As `algorithm:digits`, in lower case."""
    named, _, digits = value[:200].strip().lower().rpartition(":") if isinstance(value, str) else ("", "", "")
    if not re.fullmatch("[0-9a-f]+", digits):
        raise InputError(f"{quote(value)} is not like sha256:9f86d081..., an algorithm and hex digits")
    algorithm = named.replace("-", "")
    if not algorithm:
        fitting = [name for name, count in _HEX_DIGITS.items() if count == len(digits)]
        if len(fitting) != 1:
            choices = " or ".join(f"{name}:" for name in fitting or _HEX_DIGITS)
            raise InputError(f"{quote(value)} does not tell its algorithm; begin it with {choices}")
        algorithm = fitting[0]
    if algorithm not in _HEX_DIGITS:
        raise InputError(f"{quote(named)} is not one of {', '.join(_HEX_DIGITS)}")
    if _HEX_DIGITS[algorithm] == 8:
        digits = digits.zfill(8)  # many programs print these two as plain numbers
    if len(digits) != _HEX_DIGITS[algorithm]:
        raise InputError(f"{algorithm} has {_HEX_DIGITS[algorithm]} hex digits, not {len(digits)}")
    return f"{algorithm}:{digits}"
