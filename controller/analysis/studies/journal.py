"""Keeps each run of a study as it ends, so that an interrupted study goes on where it stopped."""

import contextlib
import fcntl
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from controller.errors import InputError, RunError


class Journal:
    """One line for each run: a key, which stands for all that decides its figures, and those figures."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.figures: dict[str, dict[str, Any]] = {}
        self._path, self._file = path, file
        file.seek(0)
        line = b"\n"
        for line in file:
            with contextlib.suppress(
                ValueError, TypeError, KeyError
            ):  # A line that was cut short is run again.
                entry = json.loads(line)
                self.figures[entry["key"]] = dict(entry["figures"])
        if not line.endswith(b"\n"):
            self._write(b"\n")

    def add(self, key: str, figures: dict[str, Any]) -> None:
        self.figures[key] = figures
        self._write(json.dumps({"key": key, "figures": figures}).encode() + b"\n")

    def _write(self, data: bytes) -> None:
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise RunError(f"{self._path}: {error.strerror}") from None


@contextlib.contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    try:
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        journal = Journal(path, file)
        try:
            # Unlike a lock of flock's, this one is not handed down to the workers that are forked.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another study is writing to {path.parent}; give another --out") from None
        except OSError:
            pass  # Some shared file systems have no locks.
        yield journal
    finally:
        with contextlib.suppress(OSError):
            file.close()
