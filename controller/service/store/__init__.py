"""What must survive a crash, in SQLite or PostgreSQL."""

from pathlib import Path

from controller.config import StoreConfig
from controller.errors import InputError
from controller.service.store.sqlite import SqliteStore
from controller.service.store.store import Store


def make_store(config: StoreConfig) -> Store:
    """Opens nothing yet."""
    if isinstance(config.location, Path):
        return SqliteStore(config.location)
    try:
        from controller.service.store.postgres import PostgresStore
    except ImportError:
        raise InputError(
            "store.url: PostgreSQL needs Lightloom installed with its [postgres] extra"
        ) from None
    return PostgresStore(config.location, config.password)
