"""Records a release, by running it. Run it once for each release, from the root of this checkout:

    python -m tests.compatibility.record NAME CHECKOUT

CHECKOUT is a clean clone of the release, with the `.venv` that `make compile` makes. The daemon, the client,
the movers and their dependencies are that clone's. Only the recorders are this checkout's.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import controller
from tests.compatibility import file_outputs, interface
from tests.compatibility.recorders.file_stores import record_file_stores
from tests.compatibility.recorders.movers import record_frames, record_sites
from tests.compatibility.recorders.requests import record_conversation, record_requests
from tests.compatibility.recorders.schedules import record_schedules
from tests.compatibility.recorders.stores import record_stores
from tests.compatibility.recordings import FOLDER, write
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT
from tests.support.postgres import Postgres

_ON_A_BROKER = {
    "observed": interface.observed,
    "observed-files": file_outputs.observed,
    "client": record_requests,
    "conversation": record_conversation,
    "sites": record_sites,
    "frames": record_frames,
}


def record(checkout):
    """In the release's Python. It fills `release` in the current folder."""
    assert Path(controller.__file__).resolve().parents[1] == Path(checkout), controller.__file__
    release, directory = Path.cwd() / "release", Path.cwd() / "scratch"
    release.mkdir()
    directory.mkdir()
    write(release, "declared", interface.declared())
    (release / "init.toml").write_text(interface.run("init"))
    record_schedules(release, directory)
    for name, recorder in _ON_A_BROKER.items():
        with Mosquitto(directory / name / "broker") as broker:
            write(release, name, recorder(directory / name, broker))
    with Postgres() as postgres:
        record_stores(release, directory, postgres)
        record_file_stores(release, directory, postgres)


def main(name, checkout):
    checkout = Path(checkout).resolve()

    def git(*arguments):
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True)

    if (FOLDER / name).exists():
        sys.exit(f"{name} is recorded already, and a recording never changes")
    if git("status", "--porcelain"):
        sys.exit(f"{checkout} has changes that are not committed")
    # Either checkout's root would put both its code and its tests on the path. This has only tests.
    with tempfile.TemporaryDirectory() as folder:
        for part in ("tests", "deploy"):
            Path(folder, part).symlink_to(ROOT / part)
        inside = "import sys; from tests.compatibility.record import record; record(sys.argv[1])"
        subprocess.run([checkout / ".venv/bin/python", "-c", inside, checkout], cwd=folder, check=True)
        Path(folder, "release/commit").write_text(git("rev-parse", "HEAD"))
        shutil.copytree(Path(folder, "release"), FOLDER / name)


if __name__ == "__main__":
    main(*sys.argv[1:])
