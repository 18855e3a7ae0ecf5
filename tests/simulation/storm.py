"""One seed: producers send while everything fails, then all is healed and every transfer must end."""

import asyncio
import contextlib
import random
from unittest import mock

from controller.core.engine import Engine
from controller.protocol.grants import PARTS, RELAY
from controller.service.store import journal
from controller.service.ticker import Ticker
from tests.simulation.cabling import trace
from tests.simulation.checker import check, check_packets, check_retained
from tests.simulation.clock import PROCESS
from tests.simulation.faults import Faults, FaultsWithMovers
from tests.simulation.movers import Fleet
from tests.simulation.organisation import Organisation
from tests.simulation.rig import SLOT_BYTES, Rig
from tests.simulation.seeds import run_weather
from tests.support.checker import ViolationError

_STORM_SECONDS = 30
_HEALING_SECONDS = 600
_SETTLING_SECONDS = 15
_PACKET_BYTES = 1024
_POLICIES = ["hdf", "hdf", "hdf", "hdf-slot", "fifo", "srpt", "max-weight", "gain", *["mesh"] * 3, "static"]
_JOURNALED_ROWS = 3
_TRANSFERS_PER_TICK, _FLOOD_TRANSFERS, _SECONDS_PER_RESULT = 16, 100, 0.05


async def _until_answered(rig, rng, producer, request, settled):
    """As a producer must: send again until there is an answer. On the way it may be doubled or overtaken."""
    seen = len(rig.events)
    while True:
        for _ in range(rng.choice([1, 1, 1, 2])):
            rig.loop.call_later(rng.random() ** 8 * 3, rig.send, request, producer, rng.random() < 0.02)
        await asyncio.sleep(2)
        for event in rig.events[seen:]:
            if event.get("ref") == request["ref"] and settled(event):
                return
        seen = len(rig.events)


async def _produce(rig, rng, number):
    await asyncio.sleep(rng.random() * _STORM_SECONDS)
    producer, transfer_id = rng.choice("pq"), f"t{number}"
    src, dst = rng.sample(sorted(rig.sections["nodes"]), 2)
    submit = {
        "id": transfer_id,
        "src": src,
        "dst": dst,
        "size": rng.randint(1, 3 * SLOT_BYTES),
        "ref": 2 * number,
    }
    await _until_answered(rig, rng, producer, submit, lambda event: event["event"] == "accepted")
    if rng.random() < 0.3:
        change = rng.choice([{"op": "cancel"}, {"op": "reweight", "weight": 9}, {"op": "status"}])
        request = {**change, "id": transfer_id, "ref": 2 * number + 1}
        await _until_answered(
            rig, rng, producer, request, lambda event: event.get("code") in (None, "conflict")
        )


async def _flood(rig, rng):
    """Tiny transfers on one pair. They would all fit one tick, whose commit would outlast the lease."""
    await asyncio.sleep(rng.random() * _STORM_SECONDS)
    src, dst = rng.sample(sorted(rig.sections["nodes"]), 2)
    request = {"src": src, "dst": dst, "size": 1}
    unanswered = {f"tiny{number}" for number in range(_FLOOD_TRANSFERS)}
    while unanswered:
        for transfer_id in sorted(unanswered):
            rig.send({"id": transfer_id, **request}, "flood")
        await asyncio.sleep(2)
        unanswered -= {event["id"] for event in rig.events if event["event"] == "accepted"}


def make_network(rng, policy):
    """`static` rejects the pairs that it cannot join, so it gets a network in which there are none."""
    is_static = policy == "static"
    nodes = {
        f"n{number}": {"degree": rng.randint(1 + is_static, 3), "relay": is_static or rng.random() < 0.85}
        for number in range(rng.randint(3, 6))
    }
    ends = [rng.sample(sorted(nodes), 2) for _ in range(rng.choice([0, 0, 1, 3]))]
    links = [{"a": a, "b": b, "rate": 8 * rng.choice([100, SLOT_BYTES, 2500])} for a, b in ends]
    network = {
        "reconfig_delay": rng.choice([0, 0, 0.3, 1.5]),
        "duplex": rng.random() < 0.2,
        "max_hops": 8 if is_static else rng.choice([1, 2, 3, 8, 8]),
    }
    return {"nodes": nodes, "links": links, "network": network}


def make_rig(rng, directory, policy, network):
    rig = Rig(
        directory,
        **network,
        shared=rng.random() < 0.3,
        latency=lambda: rng.random() * 0.02,
        scheduler={
            "policy": policy,
            "progress": "reported" if rng.random() < 0.25 else "modelled",
            "stall_timeout": "3s",
        },
        bus={"url": "mqtt://127.0.0.1", "max_message_size": _PACKET_BYTES},
        limits={"transfers_per_tick": _TRANSFERS_PER_TICK},
    )
    rig.disk.seconds_per_result = _SECONDS_PER_RESULT
    # The lowest takes two events at a time, and not every topology. Movers must be told the broker's limit.
    limits = [_PACKET_BYTES, 2**28] if _has_movers(rig) else [330, _PACKET_BYTES, 2**28]
    rig.broker.packet_limit = rng.choice(limits)
    rig.broker.drops_in_silence = rng.random() < 0.5
    return rig


def _has_movers(rig):
    return rig.sections["scheduler"]["progress"] == "reported"


async def _storm(rig, rng, faults, organisation):
    """Return how many transfers were accepted."""
    # Leaving some kinds out lets the others go deeper.
    kinds = rng.sample(faults.kinds, rng.randint(2, len(faults.kinds)))
    transfers, floods = rng.randint(10, 30), rng.random() < 0.2
    try:
        async with asyncio.timeout(_STORM_SECONDS + _HEALING_SECONDS), asyncio.TaskGroup() as group:
            for number in range(transfers):
                group.create_task(_produce(rig, rng, number))
            organisation.start(group, transfers)
            if floods:
                group.create_task(_flood(rig, rng))
            for _ in range(_STORM_SECONDS):
                await asyncio.sleep(rng.random() * 2)
                group.create_task(faults.strike(rng.choice(kinds)))
    except TimeoutError:
        raise ViolationError("a request was never answered") from None
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return transfers + floods * _FLOOD_TRANSFERS + len(organisation.called_in)


async def _weather(seed, directory):
    rng = random.Random(seed)
    random.seed(seed)
    policy = rng.choice(_POLICIES)
    return await live_through(make_rig(rng, directory, policy, make_network(rng, policy)), rng, seed)


async def live_through(rig, rng, seed, faults=Faults, faults_with_movers=FaultsWithMovers):
    seeded = mock.patch("secrets.randbits", random.Random(seed).getrandbits)
    with seeded, _witnessing(rig.history), mock.patch.object(journal, "LEAST_ROWS", _JOURNALED_ROWS):
        return await _live_through(
            rig, rng, faults, faults_with_movers, Organisation(rig, random.Random(-seed))
        )


@contextlib.contextmanager
def _witnessing(history):
    """No message shows a plan, nor without movers the paths. So note those as they are made, and credited."""
    plan, credit = Ticker._plan, Engine.credit

    def noting_plan(ticker, at):
        made, ledger = plan(ticker, at), ticker._ledger
        ends = asyncio.get_running_loop().time() + at + 1 - ledger.timeline.now()
        changes = made.remove, made.add, ledger.engine.routes()
        history.add("planned", PROCESS.get(), ledger.marks.tick + 1, ends, *changes)
        return made

    def noting_paths(engine, *reports):
        history.add("paths", PROCESS.get(), engine.paths())
        return credit(engine, *reports)

    with mock.patch.object(Ticker, "_plan", noting_plan), mock.patch.object(Engine, "credit", noting_paths):
        yield


async def _live_through(rig, rng, faults, faults_with_movers, organisation):
    sites = list(rig.sections["nodes"]) if _has_movers(rig) else []
    # Under `static`, a mover that cannot relay would leave some pairs waiting for ever.
    old_share = 0 if rig.sections["scheduler"]["policy"] == "static" else 0.3
    release = [node for node in sites if rng.random() < old_share]
    async with rig, Fleet(rig, sites, release, (PARTS, RELAY)) as fleet:
        if rig.disk.shared:
            rig.start()
        weather = faults_with_movers(rig, rng, fleet) if fleet else faults(rig, rng)
        transfers = await _storm(rig, rng, weather, organisation)
        for _ in range(_HEALING_SECONDS):
            await asyncio.sleep(1)
            ended = {each["id"] for each in rig.events if each["event"] in ("completed", "cancelled")}
            if len(ended) == transfers:
                break
        await asyncio.sleep(_SETTLING_SECONDS)
        await organisation.check()
        shown = {name: switch.circuits for name, switch in rig.switches.items()}
        check_retained(rig.broker.retained, trace(rig.sections, shown))
    check(rig.history, rig.sections, SLOT_BYTES, release, rig.ports)
    check_packets(rig.history, _PACKET_BYTES, rig.broker.packet_limit)
    return rig.history


def run_seed(seed, quiet=True):
    """Return the history, or raise `ViolationError`."""
    return run_weather(lambda directory: _weather(seed, directory), f"{__package__} {seed}", quiet)
