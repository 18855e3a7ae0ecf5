"""What the failure of a transfer means for a job's file."""

from controller.protocol.files import Failure
from controller.service.fts3.records import JobFile

_LASTING = frozenset({"source_missing", "destination_exists", "forbidden_path", "superseded"})


def judge(file: JobFile, failure: Failure) -> tuple[str, bool]:
    """The reason to report, and whether another try with the same source could end otherwise."""
    # A receiver looks at the stated checksum only once it knows that it has the source's bytes.
    if failure.code == "checksum_mismatch" and failure.message.endswith("that was submitted"):
        found = failure.message.rpartition(" would have ")[2].partition(",")[0]
        return f"SOURCE CHECKSUM MISMATCH: the file at {file.src} has {found}, not {file.checksum}", False
    has_wrong_size = file.stated_size is not None and failure.message.endswith("that were submitted")
    return reason_of(failure.code, failure.message), not (failure.code in _LASTING or has_wrong_size)


def reason_of(code: str, message: str) -> str:
    return f"{code.upper().replace('_', ' ')}: {message}"
