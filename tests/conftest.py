import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres
from tests.support.processes import fork_commands

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Many images forbid bytecode files. Each of hundreds of processes would then compile all that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    fork_commands()


@pytest.fixture(autouse=True)
def _no_config_from_the_environment(monkeypatch):
    for variable in os.environ:
        if variable.startswith("LIGHTLOOM_") and "__" in variable:
            monkeypatch.delenv(variable)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
