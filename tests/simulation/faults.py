"""What can go wrong in a storm."""

import asyncio
import contextlib

import msgpack

from adapters import Circuit, RefusedError
from tests.simulation.schedule import degrees_of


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
        return node, self.rng.randrange(degrees_of(self.nodes)[node])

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
        process = self.rig.start(
            nodes={name: node for name, node in self.nodes.items() if name != gone},
            links=[link for link in self.rig.sections.get("links", ()) if gone not in (link["a"], link["b"])],
        )
        await self._a_while(10)
        await self.rig.kill(process)
        self.rig.start()

    async def fault_daemon_drains_a_node(self):
        service = self.rig.running[self._leader()][0]
        node = self._port()[0]
        drained = {**self.nodes[node], "degree": 0} if isinstance(self.nodes[node], dict) else 0
        service.reload(lambda: self.rig.config(nodes={**self.nodes, node: drained}))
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


class FaultsWithMovers(Faults):
    def __init__(self, rig, rng, fleet):
        super().__init__(rig, rng)
        self.fleet = fleet

    async def fault_transfers_stall(self):
        """As with missing sources, or with a wrong address for one node."""
        digit, node = str(self.rng.randrange(10)), self._port()[0]
        self.fleet.in_order = self.rng.random() < 0.5
        self.fleet.stalls = self.rng.choice(
            [lambda grant: grant.id.endswith(digit), lambda grant: grant.dst == node]
        )
        await self._a_while(40)
        self.fleet.stalls = lambda _: False

    async def fault_mover_stops(self):
        mover = self.fleet[self._port()[0]]
        await mover.stop(forget=self.rng.random() < 0.5)
        await self._a_while(20)
        mover.start()

    async def fault_mover_loses_messages(self):
        mover, share = self.fleet[self._port()[0]], self.rng.choice([0.3, 1])
        kind = self.rng.choice(["loses_report", "loses_grants"])
        setattr(mover, kind, lambda: self.rng.random() < share)
        await self._a_while(20)
        setattr(mover, kind, lambda: False)
