"""Talk to a Lightloom daemon. Every request is sent again until it is answered."""

from controller.client.asynchronous import AsyncClient
from controller.client.blocking import Client
from controller.client.errors import ClientError, NoAnswerError, RejectedError
from controller.client.site import Site
from controller.client.submissions import Submission
from controller.protocol.grants import Grant, Grants, Report
from controller.protocol.messages import DaemonStatus, Event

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
]
