import json
import tracemalloc

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config import LimitsConfig
from controller.protocol.decoding import decode_requests
from controller.protocol.grants import Report
from controller.protocol.messages import Event, decode, encode
from controller.protocol.requests import Cancel, Reweight, Status, Submit, check_request

LIMITS = LimitsConfig()
X = {"id": "x", "src": "a", "dst": "b", "size": 5}
GOOD = Submit("x", "a", "b", 5)
both_encodings = pytest.mark.parametrize("pack", [msgpack.packb, lambda value: json.dumps(value).encode()])


def items(payload):
    return decode_requests(payload, LIMITS).items


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@both_encodings
def test_each_request_in_each_spelling(pack):
    spelled = [
        X,
        {
            **X,
            "op": "submit",
            "size": "1.5 GB",
            "weight": 2,
            "release": "2030-01-01T01:00:00+01:00",
            "ref": 7,
        },
        {**X, "size": 1e9, "weight": None, "release": -5},
        {"op": "cancel", "id": "x"},
        {"op": "reweight", "id": "x", "weight": 0.5},
        {"op": "status", "id": "a/#+ü"},
    ]
    meant = [
        GOOD,
        Submit("x", "a", "b", 1_500_000_000, 2, 1893456000, 7),
        Submit("x", "a", "b", 10**9, release=0),
        Cancel("x"),
        Reweight("x", 0.5),
        Status("a/#+ü"),
    ]
    assert items(pack(spelled)) == meant
    assert [items(pack(each))[0] for each in spelled] == meant


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_recognised_however_it_was_saved(encoding):
    assert decode_requests(f" \r\n{json.dumps(X)}\r\n".encode(encoding), LIMITS) == (True, [GOOD])
    assert decode_requests(msgpack.packb(X), LIMITS) == (False, [GOOD])


@both_encodings
@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("size", 0, "between 1 and 2^60"),
        ("size", 2**64 - 1, "between 1 and 2^60"),
        ("size", True, "not a size"),
        ("size", 1.5, "whole number"),
        ("size", float("inf"), "not a size"),
        ("size", None, "is missing"),
        ("size", [1], "cannot be an array"),
        ("weight", float("nan"), "finite"),
        ("weight", float("inf"), "finite"),
        ("weight", True, "finite"),
        ("weight", 0, "above 0"),
        ("weight", "2", "text"),
        ("release", float("nan"), "Unix seconds"),
        ("release", 1.9e12, "Unix seconds"),
        ("release", False, "Unix seconds"),
        ("release", "2030-01-01T00:00", "time zone"),
        ("release", "tomorrow", "ISO 8601"),
        ("src", "a/#", "MQTT"),
        ("dst", "+", "MQTT"),
        ("dst", "a", "differ"),
        ("dst", 3, "must be text"),
        ("op", "delete", "not one of"),
        ("ref", -1, "whole number"),
        ("wieght", 2, "no field of submit"),
    ],
)
def test_a_bad_field_is_named_and_rejected_alone(pack, field, value, cause):
    before, rejected, after = items(pack([X, {**X, "id": "bad", field: value}, X]))
    assert (before, rejected.id, rejected.code, after) == (GOOD, "bad", "invalid", GOOD)
    assert rejected.message.strip("'").startswith(field)
    assert cause in rejected.message


@pytest.mark.parametrize(
    ("payload", "code", "cause"),
    [
        (b"", "malformed", "JSON"),
        (b"hello", "malformed", "JSON"),
        (b"[]", "malformed", "no request"),
        (b"[1]", "malformed", "not a number"),
        (b"\xc1", "malformed", "msgpack"),
        (msgpack.packb(X)[:-2], "malformed", "truncated"),
        (msgpack.packb(X) * 2, "malformed", "trailing"),
        (b"\xdd\xff\xff\xff\xff", "malformed", "truncated"),
        (b"\xdf\xff\xff\xff\xff", "malformed", "truncated"),
        (b"\x81\xa2id\xdb\xff\xff\xff\xff", "malformed", "truncated"),
        (b"\x81\xa2id\xa1\xff", "invalid", "id: is not valid UTF-8"),
        (b'{"id": "\xff"}', "invalid", "id: is not valid UTF-8"),
        (b'{"id": "\\ud800"}', "invalid", "id: is not valid UTF-8"),
        (b'{"id": "a\\u0000"}', "invalid", "printable"),
        (b'{"id": 7}', "invalid", "id: 7 is not text"),
        (b'{"size": ' + b"9" * 100_000 + b"}", "invalid", "size: a huge number"),
        (json.dumps({**X, "id": "i" * 129}).encode(), "too_large", "128 characters"),
        (msgpack.packb({**X, "size": nested(8)}), "too_large", "nested"),
        (b"[" * 100_000, "too_large", "nested"),
        (b"\x91" * 100_000 + b"\x01", "too_large", "nested"),
        (b" " * (4 * 2**20 + 1), "too_large", "4,194,304"),
        (msgpack.packb([X] * 10_001), "too_large", "10,001 requests"),
        (json.dumps([X] * 10_001).encode(), "too_large", "10,001 requests"),
        (b"[" + b"[]," * 1_300_000 + b"1]", "too_large", "more values"),
        (b'"' * 4_000_000, "too_large", "more values"),
        (b'["' + b'\\"' * 2_000_000, "malformed", "JSON"),
        (msgpack.packb([[[]] * 10_000] * 400), "too_large", "more values"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_an_unreadable_message_is_rejected_without_a_large_allocation(payload, code, cause):
    tracemalloc.start()
    (rejected,) = items(payload)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rejected.code == code
    assert cause in rejected.message
    assert peak_bytes < 32 * 2**20


def test_the_largest_batch_with_every_field_is_within_the_limits():
    full = {**X, "op": "submit", "size": "5", "weight": 1, "release": "2030-01-01T00:00Z", "ref": 1}
    for payload in (msgpack.packb([full] * 10_000), json.dumps([full] * 10_000).encode()):
        assert {type(item) for item in items(payload)} == {Submit}


SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=5)
ANYTHING = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4
)
FIELDS = st.sampled_from([*X, "op", "weight", "release", "ref"])
NEARLY = st.dictionaries(FIELDS, ANYTHING | st.sampled_from(["cancel", "a", "1GB"]), max_size=2).map(X.__or__)


@both_encodings
@settings(max_examples=400)
@given(st.lists(NEARLY, min_size=1, max_size=2))
def test_the_fast_way_and_the_careful_way_agree(pack, requests):
    for decoded, request in zip(items(pack(requests)), requests, strict=True):
        careful = check_request(request, LIMITS.id_length)
        assert decoded == careful or "nested" in decoded.message


@st.composite
def damaged(draw):
    pack = draw(st.sampled_from([msgpack.packb, lambda value: json.dumps(value).encode()]))
    payload = bytearray(pack(draw(NEARLY | st.lists(NEARLY, max_size=2) | ANYTHING)))
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(payload)))
        payload[place : place + draw(st.integers(0, 2))] = draw(st.binary(max_size=3))
    return bytes(payload)


@settings(max_examples=1000)
@given(damaged() | st.binary())
def test_every_payload_gets_an_answer_that_can_be_sent(payload):
    as_json, decoded = decode_requests(payload, LIMITS)
    rejections = [item for item in decoded if isinstance(item, Event)]
    assert decoded
    assert decode(encode(rejections, as_json), list[Event]) == rejections
    assert decode(payload, list[Report]) in (None, [])
