"""The arguments with which a program names new transfers, or picks among its own."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias, TypedDict

FilePath: TypeAlias = str | bytes | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class Submission:
    """One transfer for `submit_many`. The fields are the arguments of `submit`."""

    src: str
    dst: str
    size: int | str
    id: str | None = None
    weight: float = 1.0
    release: float | str | datetime | None = None
    src_path: FilePath | None = None
    dst_path: FilePath | None = None
    checksum: str | None = None
    overwrite: bool = False
    group: str | None = None
    deadline: float | str | datetime | None = None
    attributes: bool = False
    """For a folder: give it the mode and the time of its source even if it is not empty."""
    run: str | None = None
    """Once their group is cancelled as a whole, no more submissions with the same `run` are accepted."""
    symlink: str | None = None
    """The source is a symbolic link with this text, and the copy becomes one."""
    delete: str | None = None
    """Delete the `file`, `link`, `special` file or empty `folder` at `dst_path`, if the source has none."""
    depends_on: Sequence[str] | str | None = None
    """Ids and names of groups. It is released when all have completed, and fails if one cannot."""
    expire: float | str | datetime | None = None
    """If it has not ended by then, it fails as `expired`."""


class Filter(TypedDict, total=False):
    """Picks among the producer's transfers. One must pass every test that is given."""

    state: str | None
    node: str | None
    group: str | None
    id_prefix: str | None
    since: float | str | datetime | None
    until: float | str | datetime | None


def as_request(submission: Submission, dry_run: bool) -> dict[str, object]:
    return {
        "id": uuid.uuid4().hex[:16] if submission.id is None else submission.id,
        "src": submission.src,
        "dst": submission.dst,
        "size": submission.size,
        "weight": submission.weight,
        "release": as_field(submission.release),
        "src_path": submission.src_path,
        "dst_path": submission.dst_path,
        "checksum": submission.checksum,
        "overwrite": submission.overwrite or None,
        "attributes": submission.attributes or None,
        "group": submission.group,
        "run": submission.run,
        "symlink": submission.symlink,
        "delete": submission.delete,
        "expire": as_field(submission.expire),
        "deadline": as_field(submission.deadline),
        "depends_on": submission.depends_on,
        "dry_run": dry_run or None,
    }


def as_field(value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value
