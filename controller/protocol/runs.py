"""What `copy`, or a program like it, tells the daemon of one run, so that there is a record of it."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

from controller.errors import InputError
from controller.names import MAX_NAME_LENGTH
from controller.protocol.files import MAX_FAILURE_CHARACTERS
from controller.protocol.times import check_time

OUTCOMES = ("completed", "failed", "expired", "interrupted", "cancelled")
MAX_PROBLEMS, MAX_PATH_CHARACTERS, MAX_LABEL_CHARACTERS = 10, 200, 200
REPORT_SECONDS = 15.0
SILENT_SECONDS = 8 * REPORT_SECONDS
"""After so long without a report, the program counts as gone."""

_Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
_Path: TypeAlias = Annotated[str, Meta(max_length=MAX_PATH_CHARACTERS)]
_Words: TypeAlias = Annotated[str, Meta(max_length=MAX_FAILURE_CHARACTERS)]
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Problem: TypeAlias = tuple[Annotated[str, Meta(max_length=40)], _Words]
"""A code and a message."""


class RunReport(Struct, tag="run", tag_field="op", forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """The first begins the record, and each later one replaces its figures."""

    id: ClassVar[None] = None

    run: _Name
    group: _Name
    src: _Name
    dst: _Name
    src_path: _Path = ""
    dst_path: _Path = ""
    label: Annotated[str, Meta(max_length=MAX_LABEL_CHARACTERS)] = ""
    scope: Annotated[str, Meta(max_length=MAX_NAME_LENGTH)] = ""
    """A run that completes mends the earlier ones that have the same."""
    fresh: bool = False
    """The group's totals begin anew with this run."""
    expire: float | str | None = None
    state: Literal["running", "left", "completed", "failed", "expired", "cancelled"] = "running"
    """Once the program has `left`, the daemon ends the run when its transfers have ended."""
    whole: bool = False
    """All its transfers have been accepted."""
    message: _Words = ""
    files: _Count = 0
    size: _Count = 0
    """These two are what had to be sent."""
    copied_files: _Count = 0
    copied_bytes: _Count = 0
    already_there: _Count = 0
    deleted: _Count = 0
    skipped: _Count = 0
    failed: _Count = 0
    """Of transfers."""
    unsent: _Count = 0
    """What failed before it came to a transfer."""
    problems: Annotated[tuple[Problem, ...], Meta(max_length=MAX_PROBLEMS)] = ()
    ref: _Count | None = None


def check_report(given: Mapping[object, object]) -> RunReport:
    try:
        report = msgspec.convert(given, RunReport)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"run: {ascii(str(error)[:200])[1:-1]}") from None
    texts = [each for each in msgspec.structs.astuple(report) if isinstance(each, str)]
    if not all(each.isprintable() for each in [*texts, *map("".join, report.problems)]):
        raise InputError("run: its texts must be printable")
    report.expire = None if report.expire is None else check_time(report.expire)
    return report
