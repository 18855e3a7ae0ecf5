"""Lightloom's Python interface. A client for the daemon, a simulator, and policies of your own."""

from typing import TYPE_CHECKING

from controller.client import (
    AsyncClient,
    Client,
    ClientError,
    DaemonStatus,
    Event,
    Grant,
    Grants,
    NoAnswerError,
    RejectedError,
    Report,
    Site,
    Submission,
)
from controller.config.own_policies import PolicyError
from controller.core.policies.own import Ranking, Wiring
from controller.version import __version__

if TYPE_CHECKING:
    from controller.analysis.studies.scripting import simulate
else:

    def __getattr__(name: str) -> object:
        """The simulator needs NumPy and the engine, which a producer should not have to wait for."""
        if name != "simulate":
            raise AttributeError(f"module 'lightloom' has no attribute {name!r}")
        from controller.analysis.studies.scripting import simulate

        return simulate

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AsyncClient",
    "Client",
    "ClientError",
    "DaemonStatus",
    "Event",
    "Grant",
    "Grants",
    "NoAnswerError",
    "PolicyError",
    "Ranking",
    "RejectedError",
    "Report",
    "Site",
    "Submission",
    "Wiring",
    "__version__",
    "simulate",
]
