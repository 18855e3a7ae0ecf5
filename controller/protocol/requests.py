"""The requests, and the check of one that names the field at fault."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

from msgspec import Meta, Struct

from controller.errors import InputError, quote
from controller.names import MAX_NAME_LENGTH, check_name
from controller.protocol.dependencies import check_depends_on
from controller.protocol.files import (
    FileCopy,
    check_checksum,
    check_deletable,
    check_link,
    check_path,
    path_bytes,
)
from controller.protocol.messages import Code, Event
from controller.protocol.operations import (
    Drain,
    Operation,
    Undrain,
    Usage,
    check_fibre,
    check_operation,
    check_reason,
)
from controller.protocol.runs import RunReport, check_report
from controller.protocol.selections import (
    CHECKS,
    FIELDS_OF,
    Selection,
    check_group,
    check_selection,
    is_selection,
    whole,
)
from controller.protocol.times import LAST_TIME, check_time
from controller.units import MAX_SIZE_BYTES, MAX_WEIGHT, MIN_WEIGHT, parse_size, parse_weight

_MAX_REF = 2**63 - 1
_FILE_FIELDS = frozenset({"src_path", "dst_path", "checksum", "overwrite", "attributes", "symlink", "delete"})

_Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
_Ref: TypeAlias = Annotated[int, Meta(ge=0, le=_MAX_REF)] | None


class Submit(Struct, tag="submit", tag_field="op", forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """The constraints let msgspec check a whole batch of ordinary requests at once."""

    id: str
    src: _Name
    dst: _Name
    size: Annotated[int, Meta(ge=1, le=MAX_SIZE_BYTES)]
    weight: Annotated[float, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)] = 1.0
    release: Annotated[float, Meta(ge=0, le=LAST_TIME)] | str | None = None
    """Text is a relative time."""
    ref: _Ref = None
    src_path: str | None = None
    dst_path: str | None = None
    checksum: str | None = None
    overwrite: bool | None = None
    group: str | None = None
    deadline: float | str | None = None
    batch: str | None = None
    batch_size: int | None = None
    """The submits that share these two are accepted together or not at all."""
    dry_run: bool | None = None
    attributes: bool | None = None
    run: str | None = None
    """Once their group is cancelled as a whole, no more submits with the same `run` are accepted."""
    symlink: str | None = None
    delete: str | None = None
    expire: float | str | None = None
    depends_on: tuple[str, ...] | None = None
    """Ids and names of groups. It is released when all of them have completed."""

    def file_copy(self) -> FileCopy | None:
        if self.src_path is None or self.dst_path is None:
            return None
        paths = path_bytes(self.src_path), path_bytes(self.dst_path)
        flags = bool(self.overwrite or self.delete), bool(self.attributes)
        return FileCopy(*paths, self.size, self.checksum, *flags, self.symlink, self.delete)


class Cancel(Struct, tag="cancel", tag_field="op", omit_defaults=True, gc=False):
    id: str
    ref: _Ref = None


class Reweight(Struct, tag="reweight", tag_field="op", omit_defaults=True, gc=False):
    id: str
    weight: float
    ref: _Ref = None


class Status(Struct, tag="status", tag_field="op", omit_defaults=True, gc=False):
    id: str
    ref: _Ref = None


class Pause(Struct, tag="pause", tag_field="op", omit_defaults=True, gc=False):
    id: str
    ref: _Ref = None


class Resume(Struct, tag="resume", tag_field="op", omit_defaults=True, gc=False):
    id: str
    ref: _Ref = None


FollowUp: TypeAlias = Cancel | Reweight | Status | Pause | Resume
Request: TypeAlias = Submit | FollowUp | Selection | Operation | RunReport

_OPS: Mapping[str, type[Submit | FollowUp]] = {
    "submit": Submit,
    "cancel": Cancel,
    "reweight": Reweight,
    "status": Status,
    "pause": Pause,
    "resume": Resume,
}
_OPERATIONS: Mapping[str, type[Operation]] = {"drain": Drain, "undrain": Undrain, "usage": Usage}


def only_reads(request: Request) -> bool:
    if type(request) is Usage or (type(request) is Drain and request.dry_run):
        return True
    return type(request) is Status or (type(request) is Selection and request.only_reads)


def rejection(code: Code, message: str, request: Request | Event | None = None) -> Event:
    if request is None:
        return Event("rejected", None, code=code, message=message)
    return Event("rejected", request.id, request.ref, code=code, message=message)


def identify(item: object, id_length: int) -> Event:
    """The `id` and `ref` for a rejection, as far as they can be read."""
    request_id, ref = (item.get("id"), item.get("ref")) if isinstance(item, dict) else (None, None)
    readable = isinstance(request_id, str) and len(request_id) <= 4 * id_length and _is_unicode(request_id)
    return Event("", request_id if readable else None, ref if _is_ref(ref) else None)


def check_request(item: object, id_length: int) -> Request | Event:
    """Return the request that `item` spells, or its rejection."""
    if not isinstance(item, dict):
        return rejection("malformed", f"a request must be a map of fields, not {_kind(item)}")
    given = {field: value for field, value in item.items() if value is not None}
    request_id = given.get("id")
    if isinstance(request_id, str) and len(request_id) > id_length:
        why = f"id: longer than the limit of {id_length} characters"
        return rejection("too_large", why, identify(item, id_length))
    try:
        return _request(given)
    except InputError as error:
        return rejection("invalid", str(error), identify(item, id_length))


def _request(given: dict[object, object]) -> Request:
    op = given.pop("op", "submit")
    if op == "run":
        return check_report(given)
    if is_selection(op, given):
        fields = _checked_fields(str(op), FIELDS_OF[str(op)], given)
        return check_selection(Selection(str(op), transfer_id=fields.pop("id", None), **fields))
    if kind := _OPERATIONS.get(op) if isinstance(op, str) else None:
        return check_operation(kind(**_checked_fields(str(op), kind.__struct_fields__, given)))
    if not isinstance(op, str) or op not in _OPS:
        known = ", ".join([*_OPS, "list", *_OPERATIONS, "retry", "notify", "run"])
        raise InputError(f"op: {_shown(op)} is not one of {known}")
    names = _OPS[op].__struct_fields__
    fields = _checked_fields(op, names, given)
    for name in names[: len(names) - len(_OPS[op].__struct_defaults__)]:
        if name not in fields:
            raise InputError(f"{name}: is missing")
    if op == "submit" and fields["src"] == fields["dst"]:
        raise InputError("dst: must differ from src")
    if ("batch" in fields) != ("batch_size" in fields):
        raise InputError("batch: needs both batch and batch_size")
    if "run" in fields and "group" not in fields:
        raise InputError("run: needs a group")
    if not _FILE_FIELDS.isdisjoint(fields):
        _check_file_fields(fields)
    return _OPS[op](**fields)


def _checked_fields(op: str, names: Sequence[str], given: Mapping[object, object]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in given.items():
        if not isinstance(name, str) or name not in names:
            raise InputError(f"{_shown(name)} is no field of {op}, which has {', '.join(names)}")
        try:
            if name in ("src_path", "dst_path"):
                fields[name] = check_path(value)
                continue
            if name in ("depends_on", "fibre"):
                fields[name] = check_fibre(value) if name == "fibre" else check_depends_on(value)
                continue
            if not isinstance(value, str | int | float):
                raise InputError(f"cannot be {_kind(value)}")
            if isinstance(value, str) and not _is_unicode(value):
                raise InputError("is not valid UTF-8")
            is_empty_file = name == "size" and value == 0 and value is not False and "src_path" in given
            fields[name] = 0 if is_empty_file else _FIELDS[name](value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return fields


def _check_file_fields(fields: Mapping[str, Any]) -> None:
    for name in ("src_path", "dst_path"):
        if name not in fields:
            raise InputError(f"{name}: is missing; a file transfer needs both src_path and dst_path")
    slashes = fields["src_path"].endswith("/") + fields["dst_path"].endswith("/")
    if slashes and (slashes == 1 or fields["size"] or "checksum" in fields):
        raise InputError(
            "dst_path: give the file's whole name. Paths end in a slash only to make a folder, "
            "and then both do, with a size of 0 and no checksum"
        )
    if fields.get("attributes") and not slashes:
        raise InputError("attributes: is for a folder, whose paths end in a slash; a file always gets them")
    for name, other in (("symlink", "delete"), ("delete", "symlink")):
        if name in fields and (
            fields["size"] or fields.get("attributes") or {other, "checksum"} & set(fields)
        ):
            raise InputError(f"{name}: needs a size of 0, and goes without checksum, attributes and {other}")
    if ("symlink" in fields or "delete" in fields) and bool(slashes) != (fields.get("delete") == "folder"):
        raise InputError("dst_path: must end in a slash for a folder, and only for a folder")


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{quote(value)} is not true or false")
    return value


def _id(value: object) -> str:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise InputError(f"{quote(value)} is not text of one or more printable characters")
    return value


def _size(value: object) -> int:
    if isinstance(value, float) and math.isfinite(value) and not value.is_integer():
        raise InputError(f"{quote(value)} is not a whole number of bytes")
    return parse_size(value)


def _weight(value: object) -> float:
    if isinstance(value, str):
        raise InputError(f"{quote(value)} is text, not a number")
    return parse_weight(value)


def _ref(value: object) -> object:
    if not _is_ref(value):
        raise InputError(f"{quote(value)} is not a whole number from 0 to 2^63 - 1")
    return value


_FIELDS: Mapping[str, Callable[[object], object]] = {
    "id": _id,
    "src": check_name,
    "dst": check_name,
    "size": _size,
    "weight": _weight,
    "release": check_time,
    "ref": _ref,
    "checksum": check_checksum,
    "overwrite": _flag,
    "attributes": _flag,
    "symlink": check_link,
    "delete": check_deletable,
    "deadline": check_time,
    "expire": check_time,
    "run": check_group,
    "batch": check_group,
    "batch_size": whole(1, 10**7),
    "dry_run": _flag,
    "all": _flag,
    "groups": _flag,
    "runs": _flag,
    "all_producers": _flag,
    "switch": check_name,
    "reason": check_reason,
    "force": _flag,
    **CHECKS,
}


def _is_ref(value: object) -> bool:
    return type(value) is int and 0 <= value <= _MAX_REF


def _is_unicode(text: str) -> bool:
    """Bytes that were not UTF-8 arrive here as lone surrogates."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def _kind(value: object) -> str:
    kinds = {list: "an array", dict: "a map", bytes: "binary data", str: "text", bool: "a boolean"}
    if value is None:
        return "nil"
    return kinds.get(type(value), "a number" if isinstance(value, int | float) else "a value of this type")


def _shown(value: object) -> str:
    return quote(value) if isinstance(value, str | int | float) else _kind(value)
