"""`lightloom run`."""

from controller.cli.options import ConfigFile, checked_config

PANEL = "Run"


def command(config_file: ConfigFile) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly, and SIGHUP reloads the config.

    Example: lightloom run --config lightloom.toml
    """
    import asyncio

    from controller.service.daemon import run_daemon

    asyncio.run(run_daemon(checked_config(config_file), config_file))
