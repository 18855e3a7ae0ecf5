"""Deadlines, batches, groups and pauses under a flood: in calm weather, and while everything fails."""

import asyncio
import random
import tempfile
from collections import Counter
from pathlib import Path

import pytest
import structlog

from controller.core.engine import Engine
from controller.core.policies import POLICY_NAMES
from controller.service.ledger.deadlines import Deadlines
from tests.simulation.clock import run_virtually
from tests.simulation.faults import Faults, FaultsWithMovers
from tests.simulation.movers import Fleet
from tests.simulation.rig import SLOT_BYTES, Rig

SECONDS = 20


class Producer:
    """Remembers what it asked for, to judge the daemon by."""

    def __init__(self, rig, rng):
        self.rig, self.rng = rig, rng
        self.allowed_seconds, self.batches, self.refs = {}, [], iter(range(2**40, 2**41))

    async def ask(self, *requests, producer="p"):
        """Each goes in a message of its own, and all go again until all are answered."""
        requests = {(ref := next(self.refs)): {**request, "ref": ref} for request in requests}
        found, seen = {}, len(self.rig.events)
        while len(found) < len(requests):
            for request in requests.values():
                self.rig.loop.call_later(self.rng.random() ** 8, self.rig.send, request, producer)
            await asyncio.sleep(2)
            heard, seen = self.rig.events[seen:], len(self.rig.events)
            found |= {
                e["ref"]: e for e in heard if e.get("ref") in requests and e.get("code") != "unavailable"
            }
        return list(found.values())

    async def promise(self, name):
        rng, count = self.rng, self.rng.choice([1, 1, 3])
        await asyncio.sleep(rng.random() * SECONDS)
        seconds = rng.uniform(3, 30)
        shared = {"deadline": f"+{seconds}", "group": rng.choice("gh"), "weight": 1e-3}
        shared |= {"batch": name, "batch_size": count} if count > 1 else {}
        ids = [f"{name}.{number}" for number in range(count)]
        self.allowed_seconds |= dict.fromkeys(ids, seconds)
        self.batches.append(ids)
        await self.ask(*({"id": each, **self.route(4), **shared} for each in ids))

    async def pause_a_while(self):
        await asyncio.sleep(self.rng.random() * SECONDS)
        await self.ask({"op": "pause", "group": "g"})
        await asyncio.sleep(5)

    async def flood(self):
        for second in range(SECONDS):
            for number in range(6):
                self.rig.send({"id": f"f{second}.{number}", **self.route(2), "weight": 1e6}, "flood")
            await asyncio.sleep(1)

    def route(self, most_slots):
        src, dst = self.rng.sample(sorted(self.rig.sections["nodes"]), 2)
        return {"src": src, "dst": dst, "size": self.rng.randint(1, most_slots * SLOT_BYTES)}

    def stored(self):
        commits = (entry.details[1] for entry in self.rig.history.of("commit"))
        return {each.key[2:] for changes in commits for each in changes.accepted if each.key[:2] == "p/"}

    def completed(self):
        return {
            e["id"]: e
            for e in self.rig.events
            if e["event"] == "completed" and e["id"] in self.allowed_seconds
        }


async def weather(seed, directory, calm):
    rng = random.Random(seed)
    random.seed(seed)
    nodes, has_movers = {f"n{number}": rng.randint(1, 2) for number in range(4)}, rng.random() < 0.25
    rig = Rig(
        directory,
        nodes,
        shared=rng.random() < 0.3,
        latency=lambda: rng.random() * 0.02,
        network={"reconfig_delay": rng.choice([0, 0.3, 1.5]), "duplex": rng.random() < 0.3},
        scheduler={
            "policy": POLICY_NAMES[seed % len(POLICY_NAMES)],
            "progress": "reported" if has_movers else "modelled",
            "stall_timeout": "3s",
        },
        bus={"url": "mqtt://127.0.0.1", "max_message_size": 1024},
        limits={"transfers_per_tick": 16},
    )
    producer = Producer(rig, rng)
    async with asyncio.timeout(2000), rig, Fleet(rig, list(nodes) if has_movers else []) as fleet:
        if rig.disk.shared and not calm:
            rig.start()
        faults = FaultsWithMovers(rig, rng, fleet) if fleet else Faults(rig, rng)
        kinds = rng.sample(faults.kinds, rng.randint(2, 5))
        async with asyncio.TaskGroup() as group:
            group.create_task(producer.flood())
            for number in range(12):
                group.create_task(producer.promise(f"t{number}"))
            if not calm:
                group.create_task(producer.pause_a_while())
                for _ in range(8):
                    await asyncio.sleep(rng.random() * SECONDS / 4)
                    group.create_task(faults.strike(rng.choice(kinds)))
        await producer.ask({"op": "resume", "all": True})
        if not calm:
            await producer.ask({"op": "cancel", "all": True}, producer="flood")
        await rig.until(lambda: producer.completed().keys() >= producer.stored())
        groups = await producer.ask(*({"op": "status", "group": name} for name in "gh"))
    return producer, groups


def judge(producer, groups, calm):
    """Return how many deadlines were met, missed and refused."""
    events, stored, completed = producer.rig.events, producer.stored(), producer.completed()
    for ids in producer.batches:
        assert len(stored.intersection(ids)) in (0, len(ids)), "a batch is admitted whole or not at all"
    counted = sum((Counter(each.get("counts")) for each in groups), Counter())
    assert counted == Counter(completed=len(stored)), "groups count each member once"
    missed = {
        name
        for name, event in completed.items()
        if event["flow_time"] > producer.allowed_seconds[name] + 1e-4
    }
    late = set()
    for event in events:
        if event["event"] == "late":
            assert not calm, "without a fault every deadline is met"
            late.add(event["id"])
    assert missed <= late, "a missed deadline is announced"
    return Counter(
        met=len(completed) - len(missed),
        missed=len(missed),
        refused=len(producer.allowed_seconds) - len(stored),
    )


def run_seeds(seeds, calm):
    outcomes = Counter()
    in_memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with structlog.testing.capture_logs(), tempfile.TemporaryDirectory(dir=in_memory) as name:
        directory = Path(name)
        for seed in seeds:
            (directory / str(seed)).mkdir()
            try:
                outcomes += judge(*run_virtually(weather(seed, directory / str(seed), calm)), calm)
            except Exception as error:
                error.add_note(f"in seed {seed}")
                raise
    return outcomes


def test_without_a_fault_every_admitted_deadline_is_met():
    outcomes = run_seeds(range(9), calm=True)
    assert outcomes["met"] > outcomes["refused"] > 0


def test_in_a_storm_each_deadline_is_met_or_announced_late():
    outcomes = run_seeds(range(18), calm=False)
    assert outcomes["met"] > outcomes["missed"] > 0


@pytest.mark.parametrize(
    ("owner", "name", "bug", "calm", "broken"),
    [
        (Engine, "can_promise", lambda *_: True, True, "every deadline is met"),
        (Deadlines, "announce", lambda *_: None, False, "a missed deadline is announced"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, owner, name, bug, calm, broken):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(AssertionError, match=broken):
        run_seeds(range(18), calm)
