"""All the switches, commanded at once. A slow or dead one holds up no other."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping, Set
from typing import TypeAlias

from adapters import Adapter, AdapterSettings, Circuit
from adapters.cables import SOLE_SWITCH
from adapters.circuit import Port
from adapters.errors import settings_of
from adapters.mock import MockSwitch
from controller.config import Config
from controller.core.fabric.cabling import Route
from controller.service.health import Health, SwitchHealth
from controller.service.switches.parts import split
from controller.service.switches.renumbering import Renumbered
from controller.service.switches.snapshot import Channel, Snapshot, ports_and_channels, take_snapshot
from controller.service.switches.switch import Switch

MakeAdapter: TypeAlias = Callable[[str, AdapterSettings], Adapter]

_LONGEST_PATIENCE_SECONDS = 0.1


class Switchboard:
    """Each tick: `read`, `snapshot`, `unconfirmed`, the plan, `command`, and `settle` till the tick ends."""

    def __init__(self, config: Config, make_adapter: MakeAdapter, health: Health) -> None:
        self.switches: dict[str, Switch] = {}
        self.patience_seconds = min(_LONGEST_PATIENCE_SECONDS, float(config.network.tick_seconds) / 4)
        """How long the end of a tick waits for a switch."""
        self._make_adapter, self._health = make_adapter, health
        self._settings: dict[str, AdapterSettings] = {}
        self._adapters: dict[str, Adapter] = {}
        self._now = asyncio.get_running_loop().time
        self._has_news = False
        self._news, self._grown = asyncio.Event(), asyncio.Event()
        self._tick_began = self._tick_ended = -math.inf
        self._early_reads: list[asyncio.TimerHandle] = []
        self.take_on(config, self.adapters_for(config))
        self.latest = self.snapshot()

    def adapters_for(self, config: Config) -> dict[str, Adapter]:
        """For the switches that are new, or cabled anew. Raises `SettingsError`, and changes nothing."""
        adapters = {}
        for name, switch in config.all_switches.items():
            if (settings := config.adapter_settings(name)) != self._settings.get(name):
                with settings_of(name):
                    adapters[name] = self._make_adapter(switch.adapter, settings)
        return adapters

    def take_on(self, config: Config, adapters: Mapping[str, Adapter]) -> None:
        first_rest_seconds = max(2.0, 4 * float(config.network.tick_seconds))
        for name, adapter in adapters.items():
            if isinstance(adapter, MockSwitch) and isinstance(old := self._adapters.get(name), MockSwitch):
                # A device keeps its circuits when it gets a new adapter.
                for circuit in old.circuits:
                    adapter.patch(circuit)
            self._adapters[name], self._settings[name] = adapter, config.adapter_settings(name)
            renumbered = Renumbered(adapter, config.cables.node_ports.get(name, {}))
            if name in self.switches:
                self.switches[name].replace_adapter(renumbered)
                continue
            health = self._health.switches[name] = SwitchHealth(name)
            timeout_seconds = self._settings[name].timeout_seconds
            self.switches[name] = Switch(
                name, renumbered, timeout_seconds, first_rest_seconds, health, self._hear
            )
            self._grown.set()
            self._has_news = True

    async def run(self, check_lease: Callable[[], None]) -> None:
        """Keep a task going for each switch, for as long as this daemon leads."""
        tasks: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                self._grown.clear()
                for name, switch in self.switches.items():
                    if name not in tasks:
                        tasks[name] = asyncio.create_task(switch.run(check_lease), name=f"switch {name}")
                        tasks[name].add_done_callback(lambda _: self._grown.set())
                    elif tasks[name].done():
                        return tasks[name].result()
                await self._grown.wait()
        finally:
            for task in tasks.values():
                task.cancel()
            for switch in self.switches.values():
                switch.withdraw()
            await asyncio.gather(*tasks.values(), return_exceptions=True)

    async def close(self) -> None:
        await asyncio.gather(*(switch.close() for switch in self.switches.values()))

    async def read_all(self) -> None:
        """A new leader hears every switch first, or it would take down the lit circuits across a slow one."""
        since = self._now()
        for switch in self.switches.values():
            switch.start_over()
            switch.ask()
        await self._until(lambda: all(each.has_answered(since) for each in self.switches.values()))

    async def read(self, wait_for_one: bool) -> None:
        """At the end of a tick. It waits a moment for the switches that are not known to be slow."""
        for timer in self._early_reads:
            timer.cancel()
        since = self._tick_ended = self._now()
        switches = list(self.switches.values())
        prompt = [each for each in switches if each.target is None and each.call_began >= self._tick_began]
        for switch in switches:
            switch.withdraw()
            if not switch.has_answered(since) or switch.answered_at <= self._tick_began:
                switch.ask()
        if wait_for_one:
            await self._until(lambda: not all(each.is_asked for each in switches))
        await self._until(lambda: not any(each.is_asked for each in prompt), self.patience_seconds)
        for switch in switches:
            switch.judge_last_change()

    def has_news(self) -> bool:
        """Since the last snapshot."""
        return self._has_news

    def snapshot(self) -> Snapshot:
        self._has_news = False
        self._planned_on = {name: switch.expected for name, switch in self.switches.items()}
        self.latest = take_snapshot(self.switches, self._now())
        return self.latest

    def unconfirmed(self) -> set[str]:
        """The switches that do not vouch for the tick that `read` has ended."""
        tick = self._tick_began, self._tick_ended
        return {name for name, switch in self.switches.items() if not switch.confirms(*tick)}

    def command(self, circuits: Set[Circuit], routes: Mapping[Circuit, Route]) -> None:
        """Whatever else a switch shows is removed, such as what a half-built circuit has left behind."""
        self._tick_began = self._now()
        parts = {SOLE_SWITCH: circuits} if SOLE_SWITCH in self.switches else split(routes)
        for name, switch in self.switches.items():
            spared = self.latest.spared.get(name)
            switch.want(parts[name] | spared if spared else parts[name], self._planned_on[name])

    async def settle_one(self) -> None:
        await self._until(lambda: any(each.is_settled for each in self.switches.values()))

    async def settle(self, seconds_left: float) -> None:
        """Wait until all changes are done, or the tick is over."""
        loop = asyncio.get_running_loop()
        self._early_reads = [
            loop.call_later(seconds_left - switch.read_seconds, switch.ask)
            for switch in self.switches.values()
            if switch.read_seconds > self.patience_seconds / 10
        ]
        await self._until(lambda: all(each.is_settled for each in self.switches.values()), seconds_left)

    def dead(self) -> tuple[list[Port], list[Channel]]:
        """The ports and the channels that are blamed, and have not been seen working since."""
        found = [ports_and_channels(name, switch.dead_ports.dead()) for name, switch in self.switches.items()]
        return (
            sorted(port for ports, _ in found for port in ports),
            sorted({channel for _, channels in found for channel in channels}),
        )

    def _hear(self) -> None:
        self._has_news = True
        self._news.set()

    async def _until(self, condition: Callable[[], bool], seconds: float | None = None) -> None:
        if not condition():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not condition():
                        self._news.clear()
                        await self._news.wait()
