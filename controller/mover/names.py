"""How both ends of a transfer name it, and what they say of its file."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from controller.protocol.grants import Grant

Name: TypeAlias = tuple[str, str, int]
"""A transfer's producer, id and serial."""

Mode: TypeAlias = Annotated[int, Meta(ge=0, le=0o777)]


class Seal(Struct, frozen=True, array_like=True, gc=False):
    """Comes with the last byte of a file."""

    checksum: bytes
    mode: Mode
    mtime_ns: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]


def name_of(grant: Grant) -> Name:
    return grant.producer, grant.id, grant.serial
