"""Lightloom's Python interface. Its client sends every request again until it is answered."""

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
from controller.version import __version__

__all__ = [
    "AsyncClient",
    "Client",
    "ClientError",
    "DaemonStatus",
    "Event",
    "Grant",
    "Grants",
    "NoAnswerError",
    "RejectedError",
    "Report",
    "Site",
    "Submission",
    "__version__",
]
