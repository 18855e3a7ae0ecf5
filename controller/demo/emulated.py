"""`demo --wan`: the emulator and a mover in each of its nodes, and what the simulator expects of them."""

import asyncio
import contextlib
import dataclasses
import json
from collections.abc import AsyncIterator, Sequence
from fractions import Fraction

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.config import Config
from controller.demo.networks import CONFIG_NAME
from controller.demo.subprocesses import Child
from controller.errors import RunError
from controller.service.leader import Service
from controller.wan import LIGHTLOOM, inside_node, wan_layout
from controller.workloads.trace import Row

_PAYLOAD_SHARE = Fraction(1448, 1514)
"""Of a full Ethernet frame, after the headers of Ethernet, IP and TCP."""
_JOIN_SECONDS = 60
_POLL_SECONDS = 0.005


class EmulatedWan:
    def __init__(self, config: Config) -> None:
        self._config, self._file = config, config.directory / CONFIG_NAME
        self._emulators: list[Child] = []
        self._movers: list[Child] = []

    @property
    def suggestion(self) -> str:
        address = wan_layout(self._config).addresses["denver"]
        return f"lightloom exec -c {self._file} chicago -- ping {address}"

    @contextlib.asynccontextmanager
    async def emulator(self) -> AsyncIterator[None]:
        command = [*LIGHTLOOM, "wan", "--config", str(self._file), "--backend", "netns"]
        async with _running(self._emulators, {"the emulator": command}):
            yield

    @contextlib.asynccontextmanager
    async def movers(self, service: Service) -> AsyncIterator[None]:
        """Enters once the daemon hears them all, as a tick begins: the simulator's time zero."""
        mover = [*LIGHTLOOM, "mover", "--config", str(self._file), "--json"]
        commands = {
            f"the mover at {node}": [*inside_node(self._file, node), *mover] for node in self._config.nodes
        }
        async with _running(self._movers, commands):
            try:
                async with asyncio.timeout(_JOIN_SECONDS):
                    await self._next_tick(service)
                    while service.statuses is None or service.statuses.closed_nodes:
                        await self._next_tick(service)
            except TimeoutError:
                raise RunError(f"the daemon did not hear every mover within {_JOIN_SECONDS} s") from None
            yield

    def check(self) -> None:
        for child in (*self._emulators, *self._movers):
            child.check()

    def bytes_verified(self) -> int:
        """By the movers' own count, which they print as they stop."""
        lines = (line for mover in self._movers for line in mover.lines if line.startswith('{"node"'))
        return sum(json.loads(line)["bytes_verified"] for line in lines)

    async def _next_tick(self, service: Service) -> None:
        ticks = service.health.ticks
        while service.health.ticks == ticks:
            self.check()
            await asyncio.sleep(_POLL_SECONDS)


def simulated_mean_flow_time(config: Config, rows: Sequence[Row]) -> float:
    scenario = Scenario.from_config(config)
    payload_rate = scenario.link_bits_per_second * _PAYLOAD_SHARE
    scenario = dataclasses.replace(scenario, link_bits_per_second=payload_rate)
    return simulate(rows, scenario, config.scheduler.policy).summary.mean_flow_time


@contextlib.asynccontextmanager
async def _running(children: list[Child], commands: dict[str, list[str]]) -> AsyncIterator[None]:
    try:
        for name, command in commands.items():
            children.append(await Child.start(name, command))
        for child in children:
            await child.wait_until_ready()
        yield
    finally:
        await asyncio.gather(*(child.stop() for child in children))
