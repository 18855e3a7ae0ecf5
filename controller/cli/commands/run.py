"""`lightloom run`."""

import contextlib

from controller.cli.flags.common import ConfigFile, checked_config
from controller.config import load_config
from controller.startup_marker import mark_as_starting

PANEL = "Run"


def command(config_file: ConfigFile) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly, and SIGHUP reloads the config.

    Example: lightloom run --config lightloom.toml
    """
    with contextlib.ExitStack() as starting:
        config = load_config(config_file)
        # Before the imports, which take most of the time that starting does.
        starting.enter_context(mark_as_starting(config.bus))

        import asyncio

        from controller.service.process import run_daemon

        asyncio.run(run_daemon(checked_config(config_file, config), config_file, starting.close))
