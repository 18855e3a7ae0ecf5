"""Logs go to stderr: JSON, or readable lines on a terminal."""

import contextlib
import logging
import sys

import structlog
from structlog.typing import Processor


class _Stderr:
    """Drops what it cannot write. A full disk takes the log with it, and the daemon must outlive that."""

    def msg(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            print(line, file=sys.stderr, flush=True)

    debug = info = warning = error = critical = msg


def configure_logs(level: str = "info", style: str = "auto") -> None:
    """Libraries' logs take the same road. May be called again."""
    on_terminal = sys.stderr.isatty()
    renderers: list[Processor] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if style == "console" or (style == "auto" and on_terminal):
        # Tracebacks without local variables, which may hold secrets.
        plain = structlog.dev.plain_traceback
        renderers = [structlog.dev.ConsoleRenderer(colors=on_terminal, exception_formatter=plain)]
    stamps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    structlog.configure(
        processors=[*stamps, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Stderr(),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=stamps,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
