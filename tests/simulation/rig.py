"""The real service in a world of our making, with a history of all that crossed its borders."""

import asyncio
import contextlib
import dataclasses
import itertools
import json
from typing import NamedTuple

import msgpack

from adapters.cables import SOLE_SWITCH
from adapters.mock import MockSwitch
from controller.config import parse_config
from controller.service.leader import Service, World
from tests.simulation.bus import FakeBroker
from tests.simulation.clock import PROCESS
from tests.simulation.disk import Disk, SimulatedWorker
from tests.support.daemon import NODES, toml
from tests.support.processes import eventually

SLOT_BYTES = 1000
WALL_START = 1_800_000_000.0


class Entry(NamedTuple):
    time: float
    kind: str
    details: tuple


class History(list):
    def add(self, kind, *details):
        self.append(Entry(asyncio.get_running_loop().time(), kind, details))

    def of(self, kind):
        return [entry for entry in self if entry.kind == kind]


class _Tap:
    """One process's line to a switch. The history names the switch only if there are several."""

    def __init__(self, rig, process, settings):
        self._rig, self._process, self._name = rig, process, rig.plug_in(settings)

    async def read(self):
        began = self._rig.loop.time()
        circuits = await self._rig.switches[self._name].read()
        self._rig.history.add("read", self._process, circuits, self._name, self._rig.loop.time() - began)
        return circuits

    async def apply(self, remove, add):
        named = [self._name] if self._name else []
        self._rig.history.add("apply", self._process, tuple(remove), tuple(add), *named)
        await (self._rig.tampers.get(self._name) or self._rig.switches[self._name].apply)(remove, add)

    async def close(self):
        pass


def switch_tables(*names):
    """For `Rig(switches=...)`. The `url` tells the rig which switch an adapter is for."""
    return {name: {"timeout": "2s", "url": name} for name in names}


class Rig:
    """A tick is a second, in which a circuit carries 1,000 bytes."""

    def __init__(self, directory, nodes=NODES, shared=False, latency=lambda: 0.001, **sections):
        self.loop, self.history = asyncio.get_running_loop(), History()
        network = {"link_rate": 8 * SLOT_BYTES, **sections.pop("network", {})}
        self.sections = {"nodes": nodes, "network": network, **sections}
        if "switches" not in sections:
            self.sections.setdefault("switch", {"timeout": "2s"})
        self.broker = FakeBroker(latency, self._note)
        self.broker.on_packet = lambda *packet: self.history.add("packet", *packet)
        self.broker.on_tell = lambda grants: self.history.add("told", PROCESS.get(), msgpack.unpackb(grants))
        self.disk = Disk(directory / "lightloom.db", shared, latency, self.history)
        self.switches, self.ports, self.tampers = {}, {}, {}
        config = self.config()
        for name in config.all_switches:
            self.plug_in(config.adapter_settings(name))
        self.wall_offset = WALL_START - self.loop.time()
        self.events, self.running = [], {}
        self._numbers = itertools.count(1)

    async def __aenter__(self):
        self.start()
        await self.until(lambda: not self.service.health.problems())
        return self

    async def __aexit__(self, *_):
        for process in list(self.running):
            await self.kill(process)

    @property
    def service(self):
        return self.running[max(self.running)][0]

    @property
    def switch(self):
        return self.switches[SOLE_SWITCH]

    def tamper(self, apply):
        self.tampers[SOLE_SWITCH] = apply

    tamper = property(fset=tamper, doc="What the only switch does in place of a change.")

    def plug_in(self, settings):
        """Give a switch the cables that it lacks, and return its name."""
        name = settings.options.get("url", SOLE_SWITCH)
        had = self.ports.get(name, {})
        more = {node: ports for node, ports in settings.ports.items() if len(ports) > len(had.get(node, ()))}
        if name not in self.switches or (name and more):
            self.ports[name] = had | more
            options = {key: value for key, value in settings.options.items() if key != "url"}
            switch = MockSwitch(dataclasses.replace(settings, ports=self.ports[name], options=options))
            for circuit in self.switches[name].circuits if name in self.switches else ():
                switch.patch(circuit)
            self.switches[name] = switch
        return name

    def config(self, **sections):
        return parse_config(toml({**self.sections, **sections}))

    def wall(self):
        return self.loop.time() + self.wall_offset

    def start(self, **sections):
        process = next(self._numbers)
        world = World(
            SimulatedWorker(self.disk, process),
            self.broker.connect,
            lambda _, settings: _Tap(self, process, settings),
            self.wall,
        )
        service = Service(self.config(**sections), world)

        async def run():
            PROCESS.set(process)
            await service.run()

        self.running[process] = (service, asyncio.create_task(run()))
        return process

    async def kill(self, process=None):
        """Cancelling ends the service without a word: only `Service.finish` says goodbye."""
        process = process or max(self.running)
        service, task = self.running.pop(process)
        task.cancel()
        self.loop.thaw(process)
        with contextlib.suppress(asyncio.CancelledError):
            await task
        service.world.worker.die()

    async def restart(self, down_seconds=0, **sections):
        await self.kill()
        await asyncio.sleep(down_seconds)
        self.start(**sections)
        await self.until(lambda: not self.service.health.problems())

    async def reload(self, **sections):
        before = self.service.health.reloads.total()
        self.service.reload(lambda: self.config(**sections))
        await self.until(lambda: self.service.health.reloads.total() > before)

    def send(self, message, producer="p", retain=False):
        self.history.add("request", producer, message)
        payload = message if isinstance(message, bytes) else msgpack.packb(message)
        self.broker.publish(f"lightloom/v1/request/{producer}", payload, retain)

    async def ask(self, message, producer="p"):
        """Return the events that come of it at once."""
        before = len(self.events)
        self.send(message, producer)
        await self.until(lambda: len(self.events) > before)
        return self.events[before:]

    async def submit(self, id, src, dst, size, **fields):
        answer, *_ = await self.ask({"id": id, "src": src, "dst": dst, "size": size, **fields})
        assert answer["event"] == "accepted", answer

    async def status(self, id):
        answers = await self.ask({"op": "status", "id": id})
        return next(answer for answer in answers if answer["event"] in ("status", "rejected"))

    async def completed(self, id):
        return await self.until(
            lambda: next(
                (each for each in self.events if (each["event"], each["id"]) == ("completed", id)), None
            )
        )

    async def until(self, condition):
        return await eventually(condition, "the simulated daemon", timeout=300)

    def published(self, topic):
        return [entry.details[1] for entry in self.history.of("published") if entry.details[0] == topic]

    def _note(self, topic, payload):
        topic = topic.removeprefix("lightloom/v1/")
        if topic.startswith(("request/", "progress/", "probe")) or not payload:
            return
        message = json.loads(payload) if payload.startswith(b"[") else msgpack.unpackb(payload)
        self.history.add("published", topic, message)
        if topic.startswith("event/"):
            self.events += message
