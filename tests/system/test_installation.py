"""The package, installed away from the checkout. Its dependencies are borrowed, to spare the download."""

import json
import re
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.daemon import Daemon
from tests.support.needs import ROOT, missing, program


def install(source, directory):
    venv.create(directory, symlinks=True)
    python = directory / "bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", source]
    subprocess.run(pip, check=True, capture_output=True)
    # A plain path does not run that folder's own .pth files, so the checkout stays out of reach.
    (next(directory.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = subprocess.check_output(
        [python, "-c", "import controller; print(controller.__file__)"], cwd=directory
    )
    assert where.decode().startswith(str(directory))
    return directory / "bin/lightloom"


def wheel(directory):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", directory, ROOT], check=True, capture_output=True
    )
    return next(directory.glob("*.whl"))


def git_url(_):
    program("git", "git")
    return f"git+{ROOT.as_uri()}" if (ROOT / ".git").exists() else missing("needs a git checkout")


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_runs_the_demo_and_serves_the_page(tmp_path, source):
    command = install(source(tmp_path), tmp_path / "venv")
    demo = subprocess.run(
        [command, "demo", "--duration", "2", "--json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert demo.returncode == 0, demo.stderr
    summary = json.loads(demo.stdout)
    assert summary["completed"] == summary["submitted"] > 0

    daemon = Daemon(tmp_path / "daemon")
    daemon.command, daemon.options = [command, "run", "--config", daemon.config_file], {"cwd": tmp_path}
    with daemon:
        status, page = daemon.get("/")
        assets = re.findall(r'(?:src|href)="([^":#]+\.(?:js|css))"', page)
        assert (status, len(assets) > 0) == (200, True)
        assert {daemon.get(f"/{asset}")[0] for asset in assets} == {200}
