"""One seed: producers send while everything fails, then all is healed and every transfer must end."""

import asyncio
import random
import tempfile
from pathlib import Path

import structlog

from tests.simulation.checker import Violation, check, check_packets, check_retained
from tests.simulation.clock import run_virtually
from tests.simulation.faults import Faults, FaultsWithMovers
from tests.simulation.movers import Fleet
from tests.simulation.rig import SLOT_BYTES, Rig

_STORM_SECONDS = 30
_HEALING_SECONDS = 600
_SETTLING_SECONDS = 15
_PACKET_BYTES = 1024
_POLICIES = ["hdf", "hdf", "hdf", "hdf-slot", "fifo", "srpt", "max-weight", "gain"]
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


def _make_rig(rng, directory):
    nodes = {f"n{number}": rng.randint(1, 3) for number in range(rng.randint(3, 5))}
    rig = Rig(
        directory,
        nodes,
        shared=rng.random() < 0.3,
        latency=lambda: rng.random() * 0.02,
        network={"reconfig_delay": rng.choice([0, 0, 0.3, 1.5]), "duplex": rng.random() < 0.2},
        scheduler={
            "policy": rng.choice(_POLICIES),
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


async def _storm(rig, rng, faults):
    """Return how many transfers were accepted."""
    # Leaving some kinds out lets the others go deeper.
    kinds = rng.sample(faults.kinds, rng.randint(2, len(faults.kinds)))
    transfers, floods = rng.randint(10, 30), rng.random() < 0.2
    try:
        async with asyncio.timeout(_STORM_SECONDS + _HEALING_SECONDS), asyncio.TaskGroup() as group:
            for number in range(transfers):
                group.create_task(_produce(rig, rng, number))
            if floods:
                group.create_task(_flood(rig, rng))
            for _ in range(_STORM_SECONDS):
                await asyncio.sleep(rng.random() * 2)
                group.create_task(faults.strike(rng.choice(kinds)))
    except TimeoutError:
        raise Violation("a request was never answered") from None
    return transfers + floods * _FLOOD_TRANSFERS


async def _weather(seed, directory):
    rng = random.Random(seed)
    random.seed(seed)
    rig = _make_rig(rng, directory)
    sites = list(rig.sections["nodes"]) if _has_movers(rig) else []
    async with rig, Fleet(rig, sites, release=[node for node in sites if rng.random() < 0.3]) as fleet:
        if rig.disk.shared:
            rig.start()
        transfers = await _storm(rig, rng, FaultsWithMovers(rig, rng, fleet) if fleet else Faults(rig, rng))
        for _ in range(_HEALING_SECONDS):
            await asyncio.sleep(1)
            ended = {each["id"] for each in rig.events if each["event"] in ("completed", "cancelled")}
            if len(ended) == transfers:
                break
        await asyncio.sleep(_SETTLING_SECONDS)
        check_retained(rig.broker.retained, rig.switch.circuits)
    return rig


def _drop(*_):
    raise structlog.DropEvent


def run_seed(seed, quiet=True):
    """Return the history, or raise `Violation`."""
    logging = structlog.get_config()
    try:
        if quiet:
            structlog.configure(processors=[_drop])
        with tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as directory:
            rig = run_virtually(_weather(seed, Path(directory)))
        check(rig.history, rig.sections, SLOT_BYTES)
        check_packets(rig.history, _PACKET_BYTES, rig.broker.packet_limit)
    except Exception as error:
        error.add_note(f"replay it with: python -m tests.simulation {seed}")
        raise
    finally:
        structlog.configure(**logging)
    return rig.history
