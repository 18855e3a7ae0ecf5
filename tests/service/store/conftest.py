import contextlib

import pytest

from controller.config import StoreConfig
from controller.service.store import make_store


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "lightloom.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def open_store(location):
    """Makes a store on the test's database, or on another."""
    with contextlib.ExitStack() as stack:
        yield lambda where=location: stack.enter_context(contextlib.closing(make_store(StoreConfig(where))))
