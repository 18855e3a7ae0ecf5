"""One transfer at its destination."""

import threading

from controller.mover.files.destination import Destination
from controller.mover.names import Seal, name_of
from controller.mover.ranges import Ranges
from controller.protocol.files import Failure
from controller.protocol.grants import Grant, Report


class Arrival:
    __slots__ = (
        "destination",
        "ended",
        "failure",
        "here",
        "lock",
        "name",
        "safe_bytes",
        "seal",
        "size",
        "src",
    )

    def __init__(self, grant: Grant) -> None:
        self.name, self.src, self.size = name_of(grant), grant.src, grant.size
        self.here = Ranges(0, grant.received)
        self.safe_bytes = grant.received
        """What may be reported. A file's bytes must be synced for that, and its last one under its name."""
        self.destination: Destination | None = None
        self.seal: Seal | None = None
        self.failure: Failure | None = None
        self.ended = False
        """It failed, or the daemon called it finished. Nothing more is written."""
        self.lock = threading.Lock()
        """Held while its file is worked on, so never taken by the event loop."""

    def report(self) -> Report:
        producer, id, serial = self.name
        return Report(producer, id, self.safe_bytes, serial, self.failure)
