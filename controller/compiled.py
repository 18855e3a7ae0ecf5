"""Chooses between the engine's compiled modules and their sources. It is all of them, or none.

The binaries lie apart from the sources, where Python would not find them by itself. They are used only if
every source is still the one that it was built from, so an edit can never run as its stale binary.
"""

import functools
import hashlib
import importlib.machinery
import importlib.util
import json
import os
import sys
from pathlib import Path

_HERE = Path(__file__).parent
_SUFFIX = importlib.machinery.EXTENSION_SUFFIXES[0]


@functools.cache
def why_interpreted() -> str | None:
    """None if the engine runs compiled."""
    if os.environ.get("LIGHTLOOM_INTERPRETED"):
        return "LIGHTLOOM_INTERPRETED is set"
    try:
        sources = json.loads((_HERE / "_compiled" / f"sources{_SUFFIX}.json").read_bytes())["sources"]
    except (OSError, ValueError):
        return "it was not compiled at install, which needs a C compiler and Python's headers"
    for name, digest in sources.items():
        path = _HERE.parent.joinpath(*name.split(".")).with_suffix(".py")
        if not path.exists() or hashlib.sha256(path.read_bytes()).hexdigest() != digest:
            return f"{path.name} has changed since it was compiled"
        if not _binary(name).exists():
            return f"the compiled {path.name} is missing"
    return None


def engine_build() -> str:
    """For people."""
    cause = why_interpreted()
    return "compiled" if cause is None else f"interpreted: {cause}"


def slow_engine_notice() -> str | None:
    """Why the engine is interpreted, and how to get it compiled. None if it runs compiled."""
    if (cause := why_interpreted()) is None:
        return None
    if os.environ.get("LIGHTLOOM_INTERPRETED"):
        remedy = "Unset it"
    elif (_HERE.parent / "build_support" / "compiling.py").exists():
        remedy = f"Run `make compile` in {_HERE.parent}"
    else:
        remedy = "Install Lightloom again with pip's --force-reinstall and --no-cache-dir"
    return f"the engine is interpreted, and slower, because {cause}. {remedy} to get the compiled engine."


def _binary(name: str) -> Path:
    return _HERE / "_compiled" / f"{name}{_SUFFIX}"


class _Finder:
    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if name.startswith("controller.core.") and _binary(name).exists() and not why_interpreted():
            return importlib.util.spec_from_file_location(name, _binary(name))
        return None


def prefer_compiled_modules() -> None:
    sys.meta_path.insert(0, _Finder())
