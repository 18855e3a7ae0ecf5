"""A job and its files, as the store holds them. Fields may be added, with a default."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import msgspec
from msgspec import Raw, Struct

FileState: TypeAlias = Literal["SUBMITTED", "ACTIVE", "FINISHED", "FAILED", "CANCELED", "NOT_USED"]
JobState: TypeAlias = Literal["SUBMITTED", "ACTIVE", "FINISHED", "FINISHEDDIRTY", "FAILED", "CANCELED"]

OPEN_STATES = ("SUBMITTED", "ACTIVE")
USUAL_PRIORITY = 3
NULL = Raw(b"null")


class JobFile(Struct, omit_defaults=True, gc=False):
    """One source for one destination. A file that has several sources has one of these for each."""

    src: str
    src_path: str
    dst: str
    dst_path: str
    stated_size: int | None = None
    checksum: str | None = None
    fallbacks: int = 0
    """How many of the following ones are other sources of the same file."""
    state: FileState = "SUBMITTED"
    number: int = 0
    job: int = 0
    size: int | None = None
    transfer: str | None = None
    """The id of its unfinished transfer. While there is one, only that transfer's result can end the file."""
    arrival: int = 0
    priority: int = USUAL_PRIORITY
    """These two are the transfer's."""
    retries: int = 0
    not_before: float = 0.0
    """On the timeline."""
    stop: str | None = None
    """Why it is being cancelled."""
    is_overtaken: bool = False
    """A later request for its destination has been accepted, so it gets no further transfer."""
    started: float | None = None
    ended: float | None = None
    """Both are Unix seconds."""
    reason: str = ""
    recoverable: bool = True

    @property
    def is_open(self) -> bool:
        return self.state in OPEN_STATES


class Job(Struct, omit_defaults=True, gc=False):
    id: str
    producer: str
    priority: int = USUAL_PRIORITY
    overwrite: bool = False
    overwrite_on_retry: bool = False
    retries: int = 0
    retry_seconds: float = 0.0
    queue_seconds: float | None = None
    has_fallbacks: bool = False
    source_se: str | None = None
    dest_se: str | None = None
    """Each is None unless all files agree."""
    metadata: Raw = NULL
    state: JobState = "SUBMITTED"
    reason: str = ""
    is_called_off: bool = False
    """Its group was cancelled."""
    submitted: float = 0.0
    ended: float | None = None
    """Both are Unix seconds."""
    expires: float | None = None
    """On the timeline."""


class Echo(Struct, array_like=True, gc=False):
    """What a caller said about a file, and wants back as it was."""

    source: str
    destination: str
    checksum: str | None
    activity: str
    metadata: Raw


encode = msgspec.json.Encoder().encode
decode_job = msgspec.json.Decoder(Job).decode
decode_file = msgspec.json.Decoder(JobFile).decode
decode_echoes = msgspec.json.Decoder(list[Echo]).decode


def verdict(files: Sequence[JobFile]) -> tuple[JobState, str]:
    """The state of a job that has no open file, and the reason for it."""
    wanted = sum(not file.fallbacks for file in files)
    finished = sum(file.state == "FINISHED" for file in files)
    if finished == wanted:
        return "FINISHED", ""
    if cancelled := next((file for file in files if file.state == "CANCELED"), None):
        return "CANCELED", cancelled.reason
    first = next(file for file in files if file.state == "FAILED")
    reason = f"{wanted - finished:,} of {wanted:,} files failed. The first failure: {first.reason}"
    return "FINISHEDDIRTY" if finished else "FAILED", first.reason if wanted == 1 else reason
