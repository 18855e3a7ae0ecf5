"""How a call to the daemon fails."""

from controller.errors import RunError
from controller.protocol.messages import Event


class ClientError(RunError):
    """The base of the client's errors."""


class RejectedError(ClientError):
    """The request was refused, and had no effect."""

    def __init__(self, event: Event) -> None:
        super().__init__(f"{event.message} ({event.code})")
        self.event = event
        self.code = event.code


class NoAnswerError(ClientError):
    """The daemon was not heard from in time. The request may yet take effect; sending it again is safe."""
