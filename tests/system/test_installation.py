"""The package, installed away from the checkout. Its dependencies are borrowed, to spare the download."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from controller.compiled import why_interpreted
from controller.core.backlog import backlog
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, missing, program
from tests.support.processes import LIGHTLOOM, lightloom

NO_COMPILER = "/no/such/compiler"
PINS = (ROOT / "constraints.txt").as_uri()


@pytest.fixture(scope="module", autouse=True)
def _environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PIP_CONSTRAINT", PINS)
        patch.setenv("PIP_BUILD_CONSTRAINT", PINS)
        # It could put the checkout ahead of the installed copy.
        patch.delenv("PYTHONPATH", raising=False)
        yield


def install(source, directory, **variables):
    venv.create(directory, symlinks=True)
    python = directory / "bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", source]
    subprocess.run(pip, check=True, capture_output=True, env=os.environ | variables)
    # A plain path does not run that folder's own .pth files, so the checkout stays out of reach.
    (next(directory.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for package in "adapters", "controller", "lightloom":
        script = f"import {package}; print({package}.__file__, end='')"
        where = Path(subprocess.check_output([python, "-c", script], cwd=directory, text=True))
        assert where.is_relative_to(directory)
        assert where.with_name("py.typed").exists()
    assert engine_of(python, "-m", "lightloom", cwd=directory)
    return directory / "bin/lightloom"


def engine_of(*command, **options):
    version = subprocess.check_output([*command, "--version"], text=True, **options)
    return re.fullmatch(r"lightloom \S+ \(engine (.+)\)\n", version)[1]


def needs_compiled_engine():
    if cause := why_interpreted():
        missing(f"needs the compiled engine, but {cause}: run make compile")


def build(kind, source, directory, **variables):
    command = [sys.executable, "-m", "build", f"--{kind}", "--outdir", directory, source]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    directory = tmp_path_factory.mktemp("sdist")
    assert (built := build("sdist", ROOT, directory)).returncode == 0, built.stderr
    return next(directory.glob("*.tar.gz"))


def unpack(sdist, directory):
    subprocess.run(["tar", "-xf", sdist, "-C", directory], check=True)
    return directory / sdist.name.removesuffix(".tar.gz")


def test_the_checkout_runs_compiled():
    needs_compiled_engine()
    assert engine_of(*LIGHTLOOM, cwd=ROOT) == "compiled"
    assert backlog.__file__.endswith(sysconfig.get_config_var("EXT_SUFFIX"))
    interpreted = engine_of(*LIGHTLOOM, cwd=ROOT, env=os.environ | {"LIGHTLOOM_INTERPRETED": "1"})
    assert interpreted == "interpreted: LIGHTLOOM_INTERPRETED is set"


def test_run_and_simulate_say_when_the_engine_is_interpreted(tmp_path):
    variables = {"LIGHTLOOM_INTERPRETED": "1"}
    notice = "the engine is interpreted, and slower, because LIGHTLOOM_INTERPRETED is set. Unset it"
    simulated = lightloom("simulate", "-", "--json", input="src,dst,size\na,b,1GB\n", env=variables)
    assert f"notice: {notice}" in simulated.stderr
    assert json.loads(simulated.stdout)["results"]
    daemon = Daemon(tmp_path)
    daemon.options = {"env": os.environ | variables}
    with daemon:
        assert notice in daemon.log()
    assert daemon.errors() == []


def test_an_edited_source_never_runs_as_its_stale_binary(tmp_path):
    needs_compiled_engine()
    shutil.copytree(ROOT / "controller", tmp_path / "controller")
    script = (
        "from controller import compiled; from controller.core import engine; import sys;"
        "from controller.core.backlog import backlog;"
        "print(compiled.engine_build(), hasattr(backlog, 'EDITED'),"
        " any('_compiled' in str(getattr(module, '__file__', '')) for module in sys.modules.values()))"
    )

    def outcome():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    assert outcome() == "compiled False True"
    with (tmp_path / "controller/core/backlog/backlog.py").open("a") as source:
        source.write("EDITED = True\n")
    assert outcome() == "interpreted: backlog.py has changed since it was compiled True False"


@pytest.mark.long
def test_a_wheel_from_the_sdist_is_for_this_platform_and_runs_compiled(tmp_path, sdist):
    needs_compiled_engine()
    source = unpack(sdist, tmp_path)
    assert not list(source.rglob("*.so"))
    # The checkout's binaries are up to date, which spares the build half a minute.
    shutil.copytree(ROOT / "controller/_compiled", source / "controller/_compiled")
    (source / "controller/_compiled/of-another-python.so").touch()
    assert (built := build("wheel", source, tmp_path)).returncode == 0, built.stderr
    wheel = next(tmp_path.glob("*.whl"))
    assert f"-cp3{sys.version_info.minor}-" in wheel.name
    command = install(wheel, tmp_path / "venv")
    assert not list((tmp_path / "venv").rglob("of-another-python.so"))
    assert check_installed_copy(command, tmp_path) == "compiled"


@pytest.mark.long
@pytest.mark.parametrize(
    "variables", [{"CC": NO_COMPILER}, {"LIGHTLOOM_SKIP_COMPILE": "1"}], ids=["no compiler", "skipped"]
)
def test_a_wheel_that_was_not_compiled_is_for_any_platform_and_runs_interpreted(tmp_path, sdist, variables):
    built = build("wheel", unpack(sdist, tmp_path), tmp_path, LIGHTLOOM_MUST_COMPILE="", **variables)
    assert built.returncode == 0, built.stderr
    command = install(next(tmp_path.glob("*-py3-none-any.whl")), tmp_path / "venv")
    assert re.fullmatch("interpreted: .*needs a C compiler.*", check_installed_copy(command, tmp_path))


@pytest.fixture
def git_url():
    program("git", "git")
    return f"git+{ROOT.as_uri()}" if (ROOT / ".git").exists() else missing("needs a git checkout")


@pytest.mark.long
@pytest.mark.timeout(600)
def test_with_a_compiler_a_git_url_installs_and_runs_compiled(tmp_path, git_url):
    needs_compiled_engine()
    # Without optimising, the C compiler takes a fraction of the time. The last such flag wins.
    compiler = tmp_path / "cc"
    compiler.write_text(
        f'#!/bin/sh\nexec {os.environ.get("CC") or sysconfig.get_config_var("CC")} "$@" -O0\n'
    )
    compiler.chmod(0o755)
    command = install(git_url, tmp_path / "venv", CC=str(compiler))
    assert check_installed_copy(command, tmp_path) == "compiled"


@pytest.mark.long
def test_without_a_compiler_a_git_url_installs_and_runs_interpreted(tmp_path, git_url):
    command = install(git_url, tmp_path / "venv", CC=NO_COMPILER, LIGHTLOOM_MUST_COMPILE="")
    assert re.fullmatch("interpreted: .*needs a C compiler.*", check_installed_copy(command, tmp_path))


@pytest.mark.long
def test_a_build_that_must_compile_fails_without_a_compiler(tmp_path, sdist):
    built = build("wheel", unpack(sdist, tmp_path), tmp_path, CC=NO_COMPILER, LIGHTLOOM_MUST_COMPILE="1")
    assert built.returncode != 0
    assert "needs a C compiler" in built.stdout + built.stderr


def check_installed_copy(command, tmp_path):
    """Run the demo and the daemon, and return what they say of their engine."""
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
    engine = engine_of(command, cwd=tmp_path)
    assert json.loads(daemon.log().splitlines()[0])["engine"] == engine

    trace = "src,dst,size\na,b,1GB\n"
    simulated = subprocess.run(
        [command, "simulate", "-"], input=trace, cwd=tmp_path, capture_output=True, text=True, check=True
    )
    for said in daemon.log(), simulated.stderr:
        assert ("Install Lightloom again" in said) == (engine != "compiled"), said
    return engine
