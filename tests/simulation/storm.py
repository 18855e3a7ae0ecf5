"""One seed: producers send while everything fails, then all is healed and every transfer must end."""

import asyncio
import contextlib
import random
import tempfile
from pathlib import Path

import msgpack
import structlog

from adapters import Circuit, RefusedError
from tests.simulation.checker import Violation, check, check_packets, check_retained
from tests.simulation.clock import run_virtually
from tests.simulation.rig import SLOT_BYTES, Rig

_STORM_SECONDS = 30
_HEALING_SECONDS = 600
_SETTLING_SECONDS = 15
_PACKET_BYTES = 1024


class Faults:
    """Each method whose name starts with `fault_` is one, and mends itself when it returns."""

    def __init__(self, rig, rng):
        self.rig, self.rng, self.nodes = rig, rng, rig.sections["nodes"]
        self.kinds = [name for name in dir(self) if name.startswith("fault_")]
        self._under_way = set()

    async def strike(self, kind):
        family = kind.split("_")[1]
        if family not in self._under_way:
            self._under_way.add(family)
            self.rig.history.add("fault", kind)
            await getattr(self, kind)()
            self._under_way.remove(family)

    async def _a_while(self, most_seconds=5):
        await asyncio.sleep(most_seconds * self.rng.random() ** 2)

    def _port(self):
        node = self.rng.choice(sorted(self.nodes))
        return node, self.rng.randrange(self.nodes[node])

    def _leader(self):
        running = self.rig.running
        return next((process for process in running if running[process][0].ledger), min(running))

    async def _busy_moment(self):
        """Most bugs hide within milliseconds of the daemon doing something."""
        seen = len(self.rig.history)
        await self.rig.until(lambda: len(self.rig.history) > seen)
        await asyncio.sleep(self.rng.random() * 0.03)

    async def fault_daemon_killed(self):
        await self._busy_moment()
        await self.rig.kill(self._leader())
        await self._a_while()
        self.rig.start()

    async def fault_daemon_frozen(self):
        await self._busy_moment()
        process = self._leader()
        self.rig.loop.freeze(process)
        await self._a_while(20)
        self.rig.loop.thaw(process)

    async def fault_daemon_loses_a_node(self):
        await self.rig.kill(self._leader())
        gone = self._port()[0]
        process = self.rig.start(nodes={name: degree for name, degree in self.nodes.items() if name != gone})
        await self._a_while(10)
        await self.rig.kill(process)
        self.rig.start()

    async def fault_daemon_drains_a_node(self):
        service = self.rig.running[self._leader()][0]
        service.reload(lambda: self.rig.config(nodes={**self.nodes, self._port()[0]: 0}))
        await self._a_while()
        service.reload(self.rig.config)

    async def fault_broker_away(self):
        await self._busy_moment()
        self.rig.broker.stop(forget=self.rng.random() < 0.5)
        await self._a_while(20)
        self.rig.broker.up = True

    async def fault_acknowledgements_lost(self):
        share = self.rng.choice([0.1, 0.5, 1])
        fates = ["acknowledgement lost", "message lost"]
        self.rig.broker.fate = lambda: self.rng.choice(fates) if self.rng.random() < share else None
        await self._a_while(10)
        self.rig.broker.fate = lambda: None

    async def fault_will_comes_late(self):
        self.rig.broker.publish("lightloom/v1/status", msgpack.packb({"state": "offline"}), retain=True)

    async def fault_switch_fails(self):
        self.rng.choice([self.rig.switch.hang, lambda: self.rig.switch.fail(self.rng.randrange(4))])()
        await self._a_while()
        self.rig.switch.recover()

    async def fault_switch_reboots(self):
        self.rig.switch.reboot()

    async def fault_switch_changed_by_hand(self):
        for circuit in sorted(self.rig.switch.circuits):
            if self.rng.random() < 0.3:
                self.rig.switch.lose(circuit)
        a, b = self._port(), self._port()
        with contextlib.suppress(RefusedError):
            if a != b:
                self.rig.switch.patch(Circuit(*a, *b))

    async def fault_switch_ignores_commands(self):
        switch, keep = self.rig.switch, self.rng.choice([(0, 0), (0, 99), (99, 1)])
        self.rig.tamper = lambda remove, add: switch.apply(remove[: keep[0]], add[: keep[1]])
        await self._a_while()
        self.rig.tamper = switch.apply

    async def fault_port_dead(self):
        self.rig.switch.dead_ports.add(self._port())
        await self._a_while(20)
        self.rig.switch.dead_ports.clear()

    async def fault_disk_fails(self):
        attribute, value = self.rng.choice([("full", True), ("loses_replies", True), ("extra_seconds", 1.3)])
        setattr(self.rig.disk, attribute, value)
        await self._a_while()
        setattr(self.rig.disk, attribute, type(value)())

    async def fault_clock_jumps(self):
        self.rig.wall_offset += self.rng.choice([-86400, -30, 30, 86400])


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


async def _weather(seed, directory):
    rng = random.Random(seed)
    random.seed(seed)
    nodes = {f"n{number}": rng.randint(1, 3) for number in range(rng.randint(3, 5))}
    network = {"reconfig_delay": rng.choice([0, 0, 0.3, 1.5]), "duplex": rng.random() < 0.2}
    shared, policy = (
        rng.random() < 0.3,
        rng.choice(["hdf", "hdf", "hdf", "hdf-slot", "fifo", "srpt", "max-weight", "gain"]),
    )
    bus = {"url": "mqtt://127.0.0.1", "max_message_size": _PACKET_BYTES}
    rig = Rig(
        directory,
        nodes,
        shared,
        lambda: rng.random() * 0.02,
        network=network,
        scheduler={"policy": policy},
        bus=bus,
    )
    # The lowest takes two events at a time, and not every topology.
    rig.broker.packet_limit = rng.choice([330, _PACKET_BYTES, 2**28])
    rig.broker.drops_in_silence = rng.random() < 0.5
    async with rig:
        if shared:
            rig.start()
        faults = Faults(rig, rng)
        # Leaving some kinds out lets the others go deeper.
        kinds = rng.sample(faults.kinds, rng.randint(2, len(faults.kinds)))
        transfers = rng.randint(10, 30)
        try:
            async with asyncio.timeout(_STORM_SECONDS + _HEALING_SECONDS), asyncio.TaskGroup() as group:
                for number in range(transfers):
                    group.create_task(_produce(rig, rng, number))
                for _ in range(_STORM_SECONDS):
                    await asyncio.sleep(rng.random() * 2)
                    group.create_task(faults.strike(rng.choice(kinds)))
        except TimeoutError:
            raise Violation("a request was never answered") from None
        for _ in range(_HEALING_SECONDS):
            await asyncio.sleep(1)
            if (
                len({each["id"] for each in rig.events if each["event"] in ("completed", "cancelled")})
                == transfers
            ):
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
        check(rig.history, rig.sections["nodes"], SLOT_BYTES, rig.sections["network"]["duplex"])
        check_packets(rig.history, _PACKET_BYTES, rig.broker.packet_limit)
    except Exception as error:
        error.add_note(f"replay it with: python -m tests.simulation {seed}")
        raise
    finally:
        structlog.configure(**logging)
    return rig.history
