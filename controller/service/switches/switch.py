"""The daemon's dealings with the switch: time-outs, reading back, and learning from what did not hold."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence, Set
from typing import TypeAlias

import structlog

from adapters import Adapter, AdapterError, AdapterSettings, Circuit, RefusedError, UnreachableError
from adapters.circuit import Port
from controller.config import Config
from controller.service.health import Part
from controller.service.switches.dead_ports import DeadPorts

MakeAdapter: TypeAlias = Callable[[str, AdapterSettings], Adapter]

log = structlog.get_logger()


class Switch:
    def __init__(self, config: Config, make_adapter: MakeAdapter, part: Part) -> None:
        self.settings = config.adapter_settings()
        self.dead_ports = DeadPorts(max(2.0, 4 * float(config.network.tick_seconds)))
        self.circuits: Set[Circuit] = frozenset()
        """As last read."""
        self._part = part
        self._adapter = make_adapter(config.switch.adapter, self.settings)
        self._on_trial: tuple[Sequence[Circuit], Sequence[Circuit], Set[Port]] | None = None

    async def read(self) -> Set[Circuit] | None:
        """None if the switch does not answer."""
        try:
            async with self._calling():
                self.circuits = await self._adapter.read()
        except AdapterError as error:
            self._on_trial = None
            self._part.fails(error)
            return None
        self._part.works()
        return self.circuits

    async def change(self, remove: Sequence[Circuit], add: Sequence[Circuit]) -> Set[Circuit] | None:
        """Return what is there afterwards, or None if that is not known."""
        try:
            async with self._calling():
                await self._adapter.apply(remove, add)
            self._on_trial = (remove, add, frozenset())
        except RefusedError as error:
            self._part.errors += 1
            self._on_trial = (remove, add, error.ports)
            log.warning("the switch refused a change", cause=str(error))
        except AdapterError as error:
            self._part.fails(error)
            return None
        return await self.read()

    def judge_last_change(self, now: float) -> None:
        """At the end of its tick, since a circuit that comes up and drops out again has failed too."""
        if self._on_trial is None:
            return
        (remove, add, named), self._on_trial = self._on_trial, None
        circuits = self.circuits
        self.dead_ports.worked(circuit for circuit in add if circuit in circuits)
        stuck = [circuit for circuit in remove if circuit in circuits]
        for circuit in stuck:
            self.dead_ports.not_removed(circuit, now)
        held = {port for circuit in stuck for port in circuit.ports}
        for circuit in add:
            if circuit not in circuits and held.isdisjoint(circuit.ports):
                self.dead_ports.not_added(circuit, named, now)

    async def replace_adapter(self, adapter: Adapter, settings: AdapterSettings) -> None:
        old, self._adapter, self.settings = self._adapter, adapter, settings
        await self._close(old)

    async def close(self) -> None:
        await self._close(self._adapter)

    async def _close(self, adapter: Adapter) -> None:
        with contextlib.suppress(AdapterError):
            async with self._calling():
                await adapter.close()

    @contextlib.asynccontextmanager
    async def _calling(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self.settings.timeout_seconds):
                yield
        except TimeoutError:
            raise UnreachableError(f"no answer within {self.settings.timeout_seconds:g} s") from None
        except AdapterError:
            raise
        except Exception as error:
            # A plug-in's bug must not take the daemon down.
            raise UnreachableError(f"the adapter raised {type(error).__name__}: {error}") from error
