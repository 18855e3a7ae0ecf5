"""`lightloom restore`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags.common import ConfigFile
from controller.config import load_config
from controller.errors import InputError

PANEL = "Run"


def command(
    config_file: ConfigFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or an SQLite store.")],
) -> None:
    """Fill the config's store, which must be empty, from a backup. This also moves SQLite to PostgreSQL.

    Example: lightloom restore --config lightloom.toml monday.db
    """
    from controller.service.store import make_store
    from controller.service.store.sqlite import SqliteStore

    config = load_config(config_file)
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    with file.open("rb") as start:
        if start.read(16) != b"SQLite format 3\0":
            raise InputError(f"{file} is not a backup: it is no SQLite file")
    with (
        contextlib.closing(SqliteStore(file)) as backup,
        contextlib.closing(make_store(config.store)) as store,
    ):
        print(f"restored {backup.copy_to(store):,} transfers to {store.name}")
