"""What a test needs from the machine. Users get a skip with the reason; CI gets a failure."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("LIGHTLOOM_SHARED", ROOT.parent / "shared"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name, package):
    """The path of a program from a Debian package."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    return found or missing(f"needs {name}: install the package {package}")


def shared(relative):
    """A public data file that may not be shipped with the project."""
    path = SHARED / relative
    return path if path.exists() else missing(f"needs {relative} in the folder that LIGHTLOOM_SHARED names")
