"""Files that a command writes after long work: checked before it, and replaced only when they are whole."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from controller.errors import InputError, RunError

_DEVICE_FOLDERS = (Path("/dev"), Path("/dev/fd"))


def check_distinct(outputs: dict[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """`outputs` is keyed by flag."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for flag, path in outputs.items():
        if path is not None:
            if (owner := taken.get(os.path.realpath(path))) is not None:
                raise InputError(f"{flag}: {path} is also {owner}, and would be overwritten")
            taken[os.path.realpath(path)] = f"the file of {flag}"


def make_folder(flag: str, path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{flag}: {path} cannot be made a folder: {error.strerror}") from None


def write_files(flag: str, folder: Path, files: Mapping[str, str]) -> None:
    for name, content in files.items():
        with replacing(flag, folder / name) as file:
            file.write(content)


@contextmanager
def replacing(flag: str, path: Path) -> Iterator[TextIO]:
    """A run that fails leaves the old file as it was. Pipes and devices are written directly."""
    try:
        # /dev/stdout may lead to a regular file, which is not ours to replace.
        direct = path.parent in _DEVICE_FOLDERS or (path.exists() and not path.is_file())
        final = path if direct else path.resolve()
        draft = path if direct else final.with_name(f".lightloom-{os.getpid()}{flag}")
        file = draft.open("a" if direct else "w", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(f"{flag}: {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"{flag}: {path}: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
