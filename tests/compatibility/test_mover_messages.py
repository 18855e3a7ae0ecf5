"""What a release's movers and `copy` said about files is still understood, and answered as it was."""

import asyncio

import msgspec

from controller.client import Site
from tests.compatibility import trees
from tests.compatibility.likeness import differences
from tests.compatibility.networks import LINE, PAIR, RELAYED
from tests.compatibility.recordings import read, releases_with
from tests.compatibility.stand_in import StandIns, granted
from tests.compatibility.wire import Tap
from tests.support.daemon import Daemon
from tests.support.processes import wait_for
from tests.support.sites import Sites

VARYING = ("tick", "seconds_left", "serial", "ticket", "release", "completion", "flow_time")
VARYING_IN_LISTINGS = ("room_bytes", "refusal")


def unpacked(recorded):
    return msgspec.msgpack.decode(bytes.fromhex(recorded))


def first(tap, topic, field, value):
    def found():
        messages = [
            each for heard in tap.values(topic) for each in (heard if type(heard) is list else [heard])
        ]
        return [each for each in messages if each.get(field) == value]

    return wait_for(found, f"{field} {value} on {topic}")[0]


def listings(recorded):
    return [listing for name, listing in recorded.items() if name.startswith("listing")]


@releases_with("sites")
def test_the_daemon_deals_with_released_movers_as_it_did(release, tmp_path, mosquitto):
    recorded = read(release, "sites")
    heartbeats = {node: bytes.fromhex(each) for node, each in recorded["heartbeats"].items()}
    sections = RELAYED | {"scheduler": RELAYED["scheduler"] | {"mover_timeout": "5min"}}
    with (
        Tap(mosquitto) as tap,
        Daemon(tmp_path, mosquitto.url, LINE, **sections) as daemon,
        StandIns(tap, heartbeats) as movers,
    ):
        wait_for(lambda: daemon.metric("silent_movers") == 0, "the movers")
        for id, request in recorded["requests"].items():
            was = recorded[id]
            tap.ask("p", request)
            message, grant = granted(tap, "a", "grants", id)
            for node, grants in was["grants"].items():
                today = first(tap, f"grant/{node}", "tick", message["tick"])
                assert differences(unpacked(grants), today | {"finished": []}, VARYING) == [], node
            for report in was["reports"]:
                movers.report(was["reporter"], bytes.fromhex(report), grant["serial"])
            assert differences(was["end"], first(tap, "event/p", "event", was["end"]["event"]), VARYING) == []
            first(tap, "grant/b", "finished", [["p", id]])

        for listing in listings(recorded):
            question = unpacked(listing["asked"])
            node, ref = question["node"], question["ref"]
            ask(tap, listing, f"listing/{node}" if "answered" in listing else "listing/cli")
            if "answered" in listing:
                passed_on = first(tap, f"listing/{node}", "ref", ref)
                assert differences(unpacked(listing["passed on"]), passed_on, VARYING_IN_LISTINGS) == []
                tap.publish(f"browse/{node}", bytes.fromhex(listing["answered"]))
            heard = first(tap, "listing/cli", "ref", ref)
            assert differences(unpacked(listing["heard"]), heard, VARYING_IN_LISTINGS) == []

        movers.leave("r", bytes.fromhex(recorded["goodbye"]))
        wait_for(lambda: tap.values("status")[-1].get("silent_movers") == ["r"], "the relay to be missed")
        assert daemon.errors() == []


def ask(tap, listing, until_on):
    """Like `copy`, repeat the question, since nobody keeps it for a listener that is still connecting."""
    ref = unpacked(listing["asked"])["ref"]

    def has_come():
        tap.publish("browse/cli", bytes.fromhex(listing["asked"]))
        return any(each["ref"] == ref for each in tap.values(until_on))

    wait_for(has_come, f"a message on {until_on}")


@releases_with("sites")
async def test_a_site_shows_a_program_all_that_a_released_grant_held(release, mosquitto):
    payload = bytes.fromhex(read(release, "sites")["relayed"]["grants"]["a"])
    with Tap(mosquitto) as tap:
        async with Site("a", mosquitto.url, can=["relay", "files"]) as site, asyncio.timeout(60):
            tap.publish("grant/a", payload)
            message = await anext(site.grants())

    def seen(was, shown):
        """By attribute, as a program reads it."""
        if isinstance(was, dict):
            return {name: seen(each, getattr(shown, name)) for name, each in was.items()}
        return [seen(*pair) for pair in zip(was, shown, strict=True)] if isinstance(was, list) else shown

    assert seen(was := msgspec.msgpack.decode(payload), message) == was


@releases_with("sites")
def test_todays_mover_answers_the_questions_of_a_released_copy(release, tmp_path, mosquitto):
    recorded = read(release, "sites")
    asked_of_a = [each for each in listings(recorded) if unpacked(each["asked"])["node"] == "a"]
    assert len(asked_of_a) > 1, "a look-up and a walk"

    def entries(answer):
        """In any order. The time and the size of anything but a file mean nothing to `copy`."""
        return sorted(each[:4] if each[1] == "file" else each[:2] for each in answer["entries"])

    sites = Sites(tmp_path, PAIR, mosquitto.url)
    with Tap(mosquitto) as tap, sites.daemon, sites.movers["a"]:
        trees.restore(sites.roots["a"], recorded["tree"])
        (sites.roots["a"] / "in/link").symlink_to("file")
        for listing in asked_of_a:
            was = unpacked(listing["heard"])
            ask(tap, listing, "listing/cli")
            today = first(tap, "listing/cli", "ref", was["ref"])
            assert differences(was | {"entries": entries(was)}, today | {"entries": entries(today)}) == []
