"""Runs a release's own code, taken from git's history, with the Python and the packages of these tests.

    sites = Sites(...)
    use_released(sites.movers["a"], FORMAT_2)
    subprocess.run([*command(FORMAT_2), "copy", ...])

Its engine runs interpreted.
"""

import atexit
import functools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.compatibility.recordings import FOLDER
from tests.support.needs import ROOT, missing, program
from tests.support.processes import LIGHTLOOM

FORMAT_2 = FOLDER / "0.1.0-format-2"
"""The first release whose movers copy files."""

# Python puts a folder that it runs first on the path, ahead of today's packages of the same names.
_MAIN = """\
import pathlib, runpy
import adapters, controller

for package in (adapters, controller):
    assert pathlib.Path(package.__file__).parents[1] == pathlib.Path(__file__).parent, package
runpy.run_module("controller", run_name="__main__")
"""


def command(release):
    """The release's `lightloom`, as the start of a command. `release` is its folder of recordings."""
    return [sys.executable, str(_unpacked((release / "commit").read_text().strip()))]


def use_released(server, release):
    """From its next start on, this daemon or mover is the release's. With None, it is today's again."""
    words = server.command
    arguments = words[len(LIGHTLOOM) :] if words[: len(LIGHTLOOM)] == LIGHTLOOM else words[2:]
    server.command = [*(command(release) if release else LIGHTLOOM), *arguments]


@functools.cache
def _unpacked(commit):
    archive = subprocess.run([program("git", "git"), "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        missing(f"needs the commit {commit[:7]}, so a git clone with its history: {archive.stderr.decode()}")
    folder = Path(tempfile.mkdtemp(prefix=f"lightloom-{commit[:7]}-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run([program("tar", "tar"), "-x", "-f", "-", "-C", folder], input=archive.stdout, check=True)
    (folder / "__main__.py").write_text(_MAIN)
    return folder
