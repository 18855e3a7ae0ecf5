"""The adapter that both dialects share: check, remove, add, read back."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Sequence, Set

import structlog

from adapters.circuit import Circuit, Port
from adapters.errors import RefusedError, SettingsError, UnreachableError
from adapters.polatis.cabling import Cabling
from adapters.polatis.change import plan_change
from adapters.polatis.dry_run import DryRun
from adapters.polatis.options import NetconfOptions, ScpiOptions
from adapters.polatis.session import CrossConnect, Session, SessionError, Size
from adapters.protocol import AdapterSettings

log = structlog.get_logger()


class PolatisAdapter:
    """What a command leaves undone is tried again singly: one bad pair may sink a command, or its length."""

    def __init__(
        self, settings: AdapterSettings, options: ScpiOptions | NetconfOptions, session: Session
    ) -> None:
        highest_port = max((port for ports in settings.ports.values() for port in ports), default=1)
        if options.egress_offset and options.egress_offset < highest_port:
            raise SettingsError(f"switch.egress_offset is below the highest port in use, {highest_port}")
        self._settings = settings
        self._endpoint = options.endpoint
        self._egress_offset = options.egress_offset
        self._session: Session = DryRun(session, highest_port) if options.dry_run else session
        self._cabling: Cabling | None = None  # known while connected

    async def read(self) -> Set[Circuit]:
        async with self._call():
            cabling, existing = await self._survey()
        return cabling.circuits(existing)

    async def apply(self, remove: Sequence[Circuit], add: Sequence[Circuit]) -> None:
        async with self._call():
            cabling, existing = await self._survey()
            wanted = {port for circuit in add for port in circuit.ports if cabling.has(port)}
            sides = sorted(side for port in wanted for side in cabling.sides(port))
            out_of_service = await self._session.out_of_service(sides) if sides else {}
            change = plan_change(cabling, existing, out_of_service, remove, add)
            existing = await self._remove(change.remove, existing)
            stuck = change.remove & existing
            held = {port for half in stuck for side in half if (port := cabling.owner(side))}
            free = [circuit for circuit in change.add if held.isdisjoint(circuit.ports)]
            missing = await self._add(cabling, free, existing)
        faults = [f"port {_name(port)} {reason}" for port, reason in change.refused.items()]
        faults += [f"the switch kept cross-connect {ingress}-{egress}" for ingress, egress in sorted(stuck)]
        faults += [f"the switch did not make circuit {circuit}" for circuit in missing]
        if faults:
            more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
            raise RefusedError("; ".join(faults[:3]) + more, {*change.refused, *held})

    async def close(self) -> None:
        self._disconnect()

    def _disconnect(self) -> None:
        self._cabling = None
        self._session.abort()

    @contextlib.asynccontextmanager
    async def _call(self) -> AsyncIterator[None]:
        """A call that ends early leaves a reply on its way, which the next must not take for its own."""
        seconds = self._settings.timeout_seconds
        try:
            async with asyncio.timeout(seconds):
                yield
        except BaseException as error:
            self._disconnect()
            if not isinstance(error, OSError | SessionError):
                raise
            cause = f"no answer within {seconds:g} s" if isinstance(error, TimeoutError) else _cause(error)
            raise UnreachableError(f"switch at {self._endpoint}: {cause}") from None

    async def _survey(self) -> tuple[Cabling, set[CrossConnect]]:
        if self._cabling:
            try:
                return self._cabling, await self._session.cross_connects()
            except (OSError, SessionError) as error:
                # The switch may only have restarted, or closed an idle connection.
                log.info("reconnecting to the switch", switch=str(self._endpoint), cause=_cause(error))
                self._disconnect()
        await self._session.open()
        offset = self._egress_offset
        size = Size(offset, offset) if offset else await self._session.size()
        if size is None:
            raise SettingsError(
                "the switch does not say where its egress ports start: set switch.egress_offset"
            )
        self._cabling = Cabling(self._settings.ports, size)
        return self._cabling, await self._session.cross_connects()

    async def _remove(self, unwanted: set[CrossConnect], existing: set[CrossConnect]) -> set[CrossConnect]:
        """Return what exists afterwards."""
        if not unwanted:
            return existing
        await self._session.send(self._session.removal(sorted(unwanted)))
        existing = await self._session.cross_connects()
        if len(unwanted) > 1:
            for cross_connect in sorted(unwanted):
                existing = await self._remove({cross_connect} & existing, existing)
        return existing

    async def _add(
        self, cabling: Cabling, circuits: list[Circuit], existing: set[CrossConnect]
    ) -> list[Circuit]:
        """Return the circuits that the switch would not make."""
        if not circuits:
            return []
        halves = {half for circuit in circuits for half in cabling.halves(circuit)}
        taken = {side for cross_connect in existing for side in cross_connect}
        # Someone else may have taken a port since the change was planned.
        if commanded := sorted(half for half in halves if taken.isdisjoint(half)):
            await self._session.send(self._session.addition(commanded))
            existing = await self._session.cross_connects()
        missing = [circuit for circuit in circuits if not cabling.halves(circuit) <= existing]
        if len(circuits) > 1:
            return [circuit for circuit in missing if await self._add(cabling, [circuit], existing)]
        if missing:
            await self._remove(halves & existing, existing)
        return missing


def _name(port: Port) -> str:
    return f"{port[0]}:{port[1]}"


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return str(error)
