"""Turns a producer's message into requests and rejections. No payload makes it raise, or allocate much."""

import json
import re
from collections.abc import Callable, Sequence, Sized
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import msgpack
import msgspec

from controller.config import LimitsConfig
from controller.names import MAX_NAME_LENGTH
from controller.protocol.messages import Code, Event
from controller.protocol.operations import Operation
from controller.protocol.requests import Request, Submit, check_request, identify, rejection
from controller.protocol.selections import MAX_SELECTIONS_PER_MESSAGE, Selection

_VALUES_PER_REQUEST = 36
"""A request has at most 18 fields. A message with more values than this allows is not worth building."""

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BYTE_ORDER_MARKS = (b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")
_ORDINARY_JSON = msgspec.json.Decoder(Submit | list[Submit])
_ORDINARY_MSGPACK = msgspec.msgpack.Decoder(Submit | list[Submit])
_Container = TypeVar("_Container", bound=Sized)


class _Question(msgspec.Struct, gc=False):
    op: Literal["status"]


_QUESTIONS_JSON = msgspec.json.Decoder(_Question | list[_Question])
_QUESTIONS_MSGPACK = msgspec.msgpack.Decoder(_Question | list[_Question])

OnFailure: TypeAlias = Callable[[Exception, Event | None], Event]
"""Makes a rejection of an unexpected exception, and of what is known of the request."""


class Decoded(NamedTuple):
    as_json: bool
    """How to answer."""
    items: Sequence[Request | Event]
    """In order. An `Event` is a rejection."""


class _UnreadableError(Exception):
    def __init__(self, code: Code, message: str) -> None:
        self.rejection = rejection(code, message)


def only_asks(payload: bytes) -> bool:
    """Whether it holds nothing but `status` requests. Much quicker than decoding them."""
    if b"status" not in payload[:4096]:
        return False
    try:
        if payload[:1] < b"\x80":
            return bool(_QUESTIONS_JSON.decode(payload))
        msgspec.msgpack.decode(payload, type=msgspec.Raw)
        return bool(_QUESTIONS_MSGPACK.decode(payload))
    except Exception:
        # Whatever is wrong with it, `decode_requests` will say.
        return False


def reads_json(payload: bytes) -> bool:
    # No msgpack map or array starts with an ASCII byte, and whoever sends text can best read JSON.
    return payload[:1] < b"\x80" or payload.startswith(_BYTE_ORDER_MARKS)


def _raise(error: Exception, _: Event | None) -> Event:
    raise error


def decode_requests(payload: bytes, limits: LimitsConfig, on_failure: OnFailure = _raise) -> Decoded:
    as_json = reads_json(payload)
    try:
        if len(payload) > limits.message_bytes:
            raise _UnreadableError(
                "too_large", f"the message has {len(payload):,} bytes; the limit is {limits.message_bytes:,}"
            )
        if not as_json:
            _check_msgpack_frame(payload, limits)
        items = _ordinary(payload, as_json, limits) or _one_by_one(payload, as_json, limits, on_failure)
        return Decoded(as_json, items)
    except _UnreadableError as error:
        return Decoded(as_json, [error.rejection])
    except (RecursionError, msgpack.StackError):
        return Decoded(as_json, [_too_deep(limits)])
    except Exception as error:
        return Decoded(as_json, [on_failure(error, None)])


def _ordinary(payload: bytes, as_json: bool, limits: LimitsConfig) -> list[Submit] | None:
    """The fast way, for a message of nothing but flawless submits with no files, deadline or batch."""
    try:
        decoded = (_ORDINARY_JSON if as_json else _ORDINARY_MSGPACK).decode(payload)
    except ValueError:
        return None
    submits: list[Submit] = decoded if isinstance(decoded, list) else [decoded]
    _check_count(len(submits), limits)
    ids = [submit.id for submit in submits]
    names = "".join([submit.src + submit.dst for submit in submits])
    groups = {submit.group for submit in submits}
    flawless = (
        all(ids)
        and max(map(len, ids), default=0) <= limits.id_length
        and ("".join(ids) + names).isprintable()
        and not any(character in names for character in "/+#")
        and all(each is None or (0 < len(each) <= MAX_NAME_LENGTH and each.isprintable()) for each in groups)
        and all(
            submit.src != submit.dst
            and submit.src_path is submit.dst_path is submit.checksum is None
            and submit.overwrite is submit.dry_run is submit.attributes is None
            and submit.deadline is submit.batch is submit.run is None
            and submit.batch_size is submit.expire is submit.symlink is submit.delete is None
            and submit.depends_on is None
            and type(submit.release) is not str
            for submit in submits
        )
    )
    return submits if flawless else None


def _one_by_one(
    payload: bytes, as_json: bool, limits: LimitsConfig, on_failure: OnFailure
) -> list[Request | Event]:
    document = _load_json(payload, limits) if as_json else _load_msgpack(payload, limits)
    items = document if isinstance(document, list) else [document]
    _check_count(len(items), limits)
    if not items:
        raise _UnreadableError("malformed", "the array holds no request")
    depth_left = limits.nesting_depth - isinstance(document, list)
    checked, selections = [], 0
    for item in items:
        try:
            request = check_request(item, limits.id_length)
        except Exception as error:
            request = on_failure(error, identify(item, limits.id_length))
        if isinstance(request, Event) and _deeper_than(item, depth_left):
            request = _too_deep(limits, request)
        elif (
            isinstance(request, Selection | Operation)
            and (selections := selections + 1) > MAX_SELECTIONS_PER_MESSAGE
        ):
            why = f"a message may hold {MAX_SELECTIONS_PER_MESSAGE} requests with a group or a filter"
            request = rejection("too_large", why, request)
        elif isinstance(request, Submit) and (request.batch_size or 0) > limits.requests_per_message:
            why = f"batch_size: above limits.requests_per_message, which is {limits.requests_per_message:,}"
            request = rejection("too_large", why, request)
        checked.append(request)
    return checked


def _check_msgpack_frame(payload: bytes, limits: LimitsConfig) -> None:
    """Skip through the payload without building anything, so that its headers can be believed."""
    try:
        msgspec.msgpack.decode(payload, type=msgspec.Raw)
    except ValueError as error:
        raise _UnreadableError("malformed", f"neither JSON nor whole msgpack: {error}") from None
    if payload[0] in (0xDC, 0xDD):
        _check_count(int.from_bytes(payload[1 : 3 if payload[0] == 0xDC else 5]), limits)


def _load_msgpack(payload: bytes, limits: LimitsConfig) -> object:
    values_left = _max_values(limits)

    def count(container: _Container) -> _Container:
        nonlocal values_left
        values_left -= len(container)
        if values_left < 0:
            raise _too_many_values(limits)
        return container

    try:
        return msgpack.unpackb(
            payload,
            unicode_errors="surrogateescape",
            timestamp=1,
            list_hook=count,
            object_hook=count,
            max_array_len=limits.requests_per_message + _VALUES_PER_REQUEST,
            max_map_len=1000,
        )
    except msgpack.StackError:
        raise
    except ValueError as error:
        code: Code = "too_large" if "exceeds max" in str(error) else "malformed"
        raise _UnreadableError(code, f"msgpack that holds no requests: {error}") from None


def _load_json(payload: bytes, limits: LimitsConfig) -> object:
    """The standard parser also reads NaN and broken UTF-8, so that one such request is rejected alone."""
    try:
        text = payload.decode(json.detect_encoding(payload), "surrogateescape")
        skeleton, strings = _JSON_STRING.subn("", text, _max_values(limits))
        if max(strings, sum(map(skeleton.count, ",[{"))) >= _max_values(limits):
            raise _too_many_values(limits)
        return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 100 else 1 << 400)
    except ValueError as error:
        raise _UnreadableError("malformed", f"neither msgpack nor valid JSON: {error}") from None


def _check_count(count: int, limits: LimitsConfig) -> None:
    if count > limits.requests_per_message:
        raise _UnreadableError(
            "too_large", f"the message has {count:,} requests; the limit is {limits.requests_per_message:,}"
        )


def _deeper_than(value: object, depth: int) -> bool:
    if not isinstance(value, list | dict):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return depth <= 0 or any(_deeper_than(each, depth - 1) for each in inside)


def _max_values(limits: LimitsConfig) -> int:
    return _VALUES_PER_REQUEST * limits.requests_per_message + 1000


def _too_many_values(limits: LimitsConfig) -> _UnreadableError:
    most = limits.requests_per_message
    return _UnreadableError("too_large", f"the message has more values than the limit of {most:,} requests")


def _too_deep(limits: LimitsConfig, request: Event | None = None) -> Event:
    return rejection("too_large", f"nested deeper than the limit of {limits.nesting_depth} levels", request)
