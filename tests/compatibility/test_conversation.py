"""Requests about groups, deadlines, batches, lists, pauses and files get the answers that a release gave."""

import msgspec
import pytest

from tests.compatibility import conversation
from tests.compatibility.likeness import differences
from tests.compatibility.recordings import read, releases_with
from tests.support.processes import wait_for

VARYING = ("ref", "release", "completion", "deadline", "earliest", "estimate", "flow_time", "next")
WORDING = ("message", "reason")


@releases_with("conversation")
def test_the_released_clients_messages_get_the_same_answers(release, tmp_path, mosquitto):
    with conversation.daemon_and_tap(tmp_path, mosquitto) as tap:
        answers = []
        for step in read(release, "conversation").values():
            payload = bytes.fromhex(step["request"])
            requests, refs = conversation.requests_in(payload), conversation.refs_of(payload)
            if "after" in requests[0]:  # only the daemon that gave a cursor knows what it means
                payload = msgspec.msgpack.encode(requests[0] | {"after": answers[-1]["next"]})
            tap.publish("request/p", payload)
            wait_for(
                lambda refs=refs: {each["ref"] for each in conversation.answers(tap, "p", refs)} == refs,
                f"the answers to {requests}",
            )
            answers = conversation.answers(tap, "p", refs)
            assert differences(step["answers"], answers, VARYING + WORDING) == [], requests


@releases_with("conversation")
def test_the_same_calls_to_todays_client_have_the_same_effects(release, tmp_path, mosquitto):
    with conversation.daemon_and_tap(tmp_path, mosquitto) as tap:
        conversation.converse(mosquitto, "p")
        tap.ask("other", {"op": "status", "id": "all before this has been heard"})
        refs = {ref for payload in tap.payloads("request/p") for ref in conversation.refs_of(payload)}
        # On a busy machine, the client may send a request again.
        today = [conversation.answers(tap, "p", {ref})[0] for ref in sorted(refs)]
    steps = [step for name, step in read(release, "conversation").items() if name.startswith("client")]
    firsts = {each["ref"]: each for step in steps for each in reversed(step["answers"])}
    was = [firsts[ref] for ref in sorted(firsts)]
    assert differences(was, today, VARYING + WORDING) == []


@pytest.mark.parametrize(
    ("today", "count"),
    [
        ({"n": 1, "time": 7, "list": [{"a": b"x", "new": 1}], "new": 1}, 0),
        ({"n": 1.0, "time": 2.5, "list": [{"a": b"x"}]}, 1),
        ({"n": 2, "time": "now", "list": [{"a": "x"}]}, 3),
        ({"list": []}, 3),
    ],
)
def test_a_new_field_is_no_difference_but_another_value_or_type_is(today, count):
    assert len(differences({"n": 1, "time": 2.5, "list": [{"a": b"x"}]}, today, ["time"])) == count
