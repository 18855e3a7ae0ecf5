"""Requests about the network and its use, and not about transfers: drains, and each producer's usage."""

from typing import ClassVar, TypeAlias

from msgspec import Struct

from controller.errors import InputError, quote
from controller.names import check_name

MAX_REASON_LENGTH = 200
PARTS = ("node", "switch", "fibre")


class Drain(Struct, tag="drain", tag_field="op", omit_defaults=True, gc=False):
    """It names one node, switch or fibre."""

    id: ClassVar[None] = None

    node: str | None = None
    switch: str | None = None
    fibre: tuple[str, str] | None = None
    reason: str | None = None
    force: bool = False
    """Drain it although that breaks deadlines."""
    dry_run: bool = False
    ref: int | None = None


class Undrain(Struct, tag="undrain", tag_field="op", omit_defaults=True, gc=False):
    id: ClassVar[None] = None

    node: str | None = None
    switch: str | None = None
    fibre: tuple[str, str] | None = None
    ref: int | None = None


class Usage(Struct, tag="usage", tag_field="op", omit_defaults=True, gc=False):
    """Of the transfers that ended in a period. An operator is told of every producer."""

    id: ClassVar[None] = None

    since: float | None = None
    until: float | None = None
    after: int = 0
    ref: int | None = None


Operation: TypeAlias = Drain | Undrain | Usage


def check_operation(operation: Operation) -> Operation:
    if isinstance(operation, Usage):
        if operation.since is not None and operation.until is not None and operation.until < operation.since:
            raise InputError("until: is before since")
    elif sum(getattr(operation, part) is not None for part in PARTS) != 1:
        raise InputError("give exactly one of node, switch and fibre")
    return operation


def check_fibre(value: object) -> tuple[str, str]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("must be an array of the two switches that it joins")
    return check_name(value[0]), check_name(value[1])


def check_reason(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= MAX_REASON_LENGTH or not value.isprintable():
        raise InputError(f"{quote(value)} is not text of 1 to {MAX_REASON_LENGTH} printable characters")
    return value
