"""One attempt at a transfer, at its destination."""

import threading

import msgspec

from controller.mover.files.errors import TransferError
from controller.mover.files.target import Target
from controller.mover.names import Seal, attempt_of, backup_of, name_of
from controller.mover.ranges import Ranges
from controller.protocol.grants import FileReport, Grant, Report


class Arrival:
    """A file is received, verified, synced (`is_ready`), permitted, and put in place (`is_complete`)."""

    __slots__ = (
        "attempt",
        "backed_up",
        "destination",
        "ended",
        "error",
        "here",
        "is_file",
        "is_permitted",
        "is_ready",
        "lock",
        "name",
        "safe_bytes",
        "seal",
        "size",
        "src",
    )

    def __init__(self, grant: Grant, earlier: "Arrival | None" = None) -> None:
        self.name, self.src, self.size = name_of(grant), grant.src, grant.size
        self.is_file, self.attempt = grant.file is not None, attempt_of(grant)
        self.backed_up = backup_of(grant)
        self.here = Ranges(0, grant.received)
        self.safe_bytes = grant.received
        """What may be reported. A file's bytes must be synced for that, and its last one under its name."""
        self.destination: Target | None = None
        self.seal: Seal | None = None
        self.is_ready = False
        self.is_permitted = self.attempt is None
        self.error: TransferError | None = None
        self.ended = False
        """It failed, or was given up. Nothing more is written."""
        self.lock: threading.Lock = earlier.lock if earlier else threading.Lock()
        """Held while its file is worked on, so never taken by the event loop. All attempts share it."""

    @property
    def is_complete(self) -> bool:
        return self.safe_bytes == self.size

    def report(self) -> Report:
        (producer, id, serial), error = self.name, self.error
        if self.attempt is None:
            failure = error.failure if error and not error.passes else None
            return Report(producer, id, self.safe_bytes, serial, failure)
        if error:
            return FileReport(producer, id, 0, serial, error.failure, self.attempt, passes=error.passes)
        seal = msgspec.msgpack.encode(self.seal) if self.is_ready and not self.is_permitted else None
        return FileReport(producer, id, self.safe_bytes, serial, None, self.attempt, seal)
