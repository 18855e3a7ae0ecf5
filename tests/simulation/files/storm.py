"""One seed: files are copied while everything fails, then all is healed and every ending must be true."""

import asyncio
import contextlib
import random
import secrets
from unittest import mock

from controller.mover.receive.transfer import Arrival
from tests.simulation.files.checker import Checker
from tests.simulation.files.faults import FileFaults
from tests.simulation.files.kernel import Kernel
from tests.simulation.files.movers import Sites
from tests.simulation.files.users import Users
from tests.simulation.rig import Rig
from tests.simulation.seeds import run_weather

_STORM_SECONDS = 4
_HEALING_SECONDS = 250
_PATIENCE_SECONDS = 45


def run_seed(seed, quiet=True, kinds=None):
    """Return the history, or raise `ViolationError`. `kinds` are the faults to choose from."""
    return run_weather(lambda directory: _weather(seed, directory, kinds), f"{__package__} {seed}", quiet)


async def _weather(seed, directory, kinds):
    rng = random.Random(seed)
    random.seed(seed)
    rig = _make_rig(rng, directory)
    kernel = Kernel(rig.loop.time, rig.wall_offset)
    nodes = list(rig.sections["nodes"])[: rng.choice([2, 2, 2, 3])]
    disks = {node: _mount(rng, kernel, node) for node in nodes}
    checker = kernel.witness = rig.disk.history = Checker(rig, kernel, disks)
    rig.loop.set_exception_handler(lambda _, context: checker.violations.append(context["exception"]))
    with _repeatably(rng), kernel.installed(**_thresholds(rng)):
        pools = {node: rng.choice([1, 1, 2, 3]) for node in nodes}
        async with rig, Sites(rig, rng, kernel, disks, pools) as sites:
            users = Users(rig, rng, disks, checker)
            faults = FileFaults(rig, rng, sites, checker, users)
            await _storm(rng, users, faults, _some_of(rng, faults.kinds) if kinds is None else kinds)
            await _heal(sites, checker)
    checker.check_healed()
    rig.history.add("endings", [each.ending for each in checker.transfers])
    try:
        checker.verdict()
    except Exception as error:
        error.history = rig.history
        raise
    return rig.history


def _make_rig(rng, directory):
    return Rig(
        directory,
        nodes=dict.fromkeys(["n0", "n1", "n2"], 2),
        links=[],
        latency=lambda: rng.random() * 0.02,
        network={"link_rate": 8 * rng.choice([500, 1000, 4000])},
        scheduler={"progress": "reported", "stall_timeout": "3s", "mover_timeout": "3s"},
        limits={"retention": rng.choice(["1s", "1h"])},
    )


def _mount(rng, kernel, node):
    habits = {
        "is_local": rng.random() < 0.7,
        "folds_case": rng.random() < 0.3,
        "has_links": rng.random() < 0.8,
    }
    return kernel.mount(f"/model/{node}".encode(), **habits)


def _thresholds(rng):
    return {
        "NEAR_BYTES": rng.choice([256, 2**24]),
        "_SMALL_BYTES": rng.choice([0, 2**20]),
        "_MANY": rng.choice([1, 2, 8]),
        "_BLOCK_BYTES": 64,
        "_ZEROS": bytes(64),
    }


@contextlib.contextmanager
def _repeatably(rng):
    """Sets of arrivals would otherwise be in the order of their addresses."""
    with (
        mock.patch.object(secrets, "randbits", random.Random(rng.random()).getrandbits),
        mock.patch.object(Arrival, "__hash__", lambda arrival: arrival.name[2]),
    ):
        yield


def _some_of(rng, kinds):
    """Leaving most kinds out lets the others go deeper. Those of files come up more often."""
    weights = [4 if kind in vars(FileFaults) or kind == "fault_daemon_killed" else 1 for kind in kinds]
    chosen = rng.choices(kinds, weights, k=rng.randint(1, 6))
    # A restored transfer compares the time of its backup with that of a file, so the clocks must agree.
    return [kind for kind in chosen if kind != "fault_clock_jumps" or "fault_daemon_restored" not in chosen]


async def _storm(rng, users, faults, kinds):
    async with asyncio.TaskGroup() as group:
        for step in range(2 * _STORM_SECONDS):
            if not step or rng.random() < 0.5:
                users.submit_some()
            await asyncio.sleep(rng.random())
            if kinds:
                group.create_task(faults.strike(rng.choice(kinds)))


async def _heal(sites, checker):
    """As an operator would, who starts one mover for each node, on whichever root has work left."""
    for second in range(_HEALING_SECONDS):
        for node, own in sites.disks.items():
            roots = [disk for point, disk in sites.kernel.disks.items() if point.startswith(own.point)]
            movers = [each for each in sites.alive() if each.node == node]
            if not movers or movers[0].role.introduction().standing == "refused":
                _replace(sites, movers, node, own)
            elif len(roots) > 1 and second and not second % _PATIENCE_SECONDS:
                _replace(sites, movers, node, next(disk for disk in roots if disk is not movers[0].disk))
        await asyncio.sleep(1)
        is_tidy = not any(map(checker.left_over, sites.kernel.disks.values()))
        if checker.violations or (is_tidy and not checker.unfinished and not sites.rig.broker.queue):
            return


def _replace(sites, movers, node, disk):
    for mover in movers:
        mover.kill()
    sites.start(node, disk)
