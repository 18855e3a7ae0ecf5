"""`lightloom backup`."""

import contextlib
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags.common import ConfigFile
from controller.config import load_config
from controller.errors import InputError

PANEL = "Run"


def command(
    config_file: ConfigFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The SQLite file to create.")],
) -> None:
    """Copy the store to a file while the daemon runs. The copy is itself a store.

    Example: lightloom backup --config lightloom.toml monday.db
    """
    from controller.service.store import make_store
    from controller.service.store.sqlite import SqliteStore

    config = load_config(config_file)
    if file.exists():
        raise InputError(f"{file} exists, and is left as it is")
    try:
        scratch = tempfile.TemporaryDirectory(dir=file.parent, prefix=".lightloom-backup-")
    except OSError as error:
        raise InputError(f"{file.parent}: {error.strerror}") from None
    # The file gets its name only when it is whole.
    with scratch as directory, contextlib.closing(make_store(config.store)) as store:
        partial = Path(directory, file.name)
        with contextlib.closing(SqliteStore(partial)) as copy:
            transfers = store.copy_to(copy)
            copy.seal()
        partial.rename(file)
    print(f"copied {transfers:,} transfers to {file}")
