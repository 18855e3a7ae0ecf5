"""One switch, and the task that reads it and closes the gap between what is wanted and what is seen."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable, Sequence, Set

import structlog

from adapters import Adapter, AdapterError, Circuit, RefusedError, UnreachableError
from adapters.circuit import Port
from controller.service.health import SwitchHealth
from controller.service.switches.dead_ports import DeadPorts

_LONGEST_REST_SECONDS = 30.0

log = structlog.get_logger()


class Switch:
    """Nothing here waits for the device, except `run`, which makes one call at a time, and `close`."""

    def __init__(
        self,
        name: str,
        adapter: Adapter,
        timeout_seconds: float,
        first_rest_seconds: float,
        health: SwitchHealth,
        on_news: Callable[[], None],
    ) -> None:
        self.name, self.health = name, health
        self.dead_ports = DeadPorts(first_rest_seconds, name)
        self.seen: Set[Circuit] = frozenset()
        """As last read."""
        self.read_seconds = 0.0
        """How long that took."""
        self._adapter, self._timeout_seconds, self._on_news = adapter, timeout_seconds, on_news
        self._first_rest_seconds = first_rest_seconds
        self._replacement: Adapter | None = None
        self._now = asyncio.get_running_loop().time
        self._work = asyncio.Event()
        self.start_over()

    def start_over(self) -> None:
        """Another daemon may have led since, so nothing is known."""
        self.is_up = self.is_asked = False
        self.call_began = math.inf
        """If one is under way."""
        self.answered_at = self._failed_at = self._resting_until = -math.inf
        self.target: Set[Circuit] | None = None
        """What it will have when the change that is under way is done."""
        self._wanted: Set[Circuit] | None = None
        self._on_trial: tuple[Sequence[Circuit], Sequence[Circuit], Set[Port]] | None = None
        self._failed_changes = 0

    @property
    def is_settled(self) -> bool:
        return self.target is None and self._wanted is None

    @property
    def expected(self) -> Set[Circuit]:
        return self.seen if self.target is None else self.target

    def has_answered(self, since: float) -> bool:
        """With a failure too. A slow switch is read ahead of time, and gets that much grace."""
        return self.target is None and self.answered_at >= since - self.read_seconds

    def confirms(self, tick_began: float, tick_ends: float) -> bool:
        """Whether it worked all through a tick, and was read at its end."""
        return self._failed_at < tick_began <= self.answered_at and self.has_answered(tick_ends)

    def ask(self) -> None:
        """Have it read, unless a call that is under way ends in a reading."""
        self.is_asked = True
        self._work.set()

    def want(self, parts: Set[Circuit], planned_on: Set[Circuit]) -> None:
        """It is passed over if it is still changing, or turns out not to have what the plan was made for.

        Otherwise a slow one might never be seen at rest, and a circuit that was lost might count as lit.
        """
        if self.is_up and self.target is None and planned_on == self.seen != parts:
            self._wanted = parts
            self._work.set()

    def withdraw(self) -> None:
        """A change that has not begun by the end of its tick is not made."""
        self._wanted = None

    def replace_adapter(self, adapter: Adapter) -> None:
        self._replacement = adapter
        self._work.set()

    async def run(self, check_lease: Callable[[], None]) -> None:
        while await self._work.wait():
            self._work.clear()
            if self._replacement is not None:
                old, self._adapter, self._replacement = self._adapter, self._replacement, None
                await self._close(old)
                await self._read()
            if self._wanted is not None:
                check_lease()
                await self._change(self._wanted)
            if self.is_asked:
                await self._read()
            self._on_news()

    async def close(self) -> None:
        await self._close(self._adapter)

    def judge_last_change(self) -> None:
        """At the end of its tick, since a circuit that comes up and drops out again has failed too."""
        if self._on_trial is None or self.target is not None:
            return
        (remove, add, named), self._on_trial = self._on_trial, None
        circuits, now = self.seen, self._now()
        self.dead_ports.worked(circuit for circuit in add if circuit in circuits)
        stuck = [circuit for circuit in remove if circuit in circuits]
        for circuit in stuck:
            self.dead_ports.not_removed(circuit, now)
        held = {port for circuit in stuck for port in circuit.ports}
        for circuit in add:
            if circuit not in circuits and held.isdisjoint(circuit.ports):
                self.dead_ports.not_added(circuit, named, now)

    async def _read(self) -> None:
        began = self._now()
        try:
            async with self._calling():
                seen = await self._adapter.read()
        except AdapterError as error:
            self._fail(error)
            return
        if self._wanted is not None and seen != self.seen:
            self.withdraw()
        self.seen, self.answered_at, self.is_asked = seen, self._now(), False
        self.read_seconds = self.answered_at - began
        if self.answered_at >= self._resting_until:
            self.is_up = True
            self.health.works()

    async def _change(self, wanted: Set[Circuit]) -> None:
        self.target, self._wanted = wanted, None
        remove, add, began = _in_order(self.seen - wanted), _in_order(wanted - self.seen), self._now()
        named: Set[Port] = frozenset()
        try:
            async with self._calling():
                await self._adapter.apply(remove, add)
        except RefusedError as error:
            self.health.errors += 1
            named = error.ports
            log.warning(f"the {self.health.name} refused a change", cause=str(error))
        except AdapterError as error:
            self._fail(error)
            self._rest_if_it_keeps_failing()
            return
        self._on_trial, self._failed_changes = (remove, add, named), 0
        await self._read()
        self.target = None
        self.health.changes += 1
        self.health.change_seconds += self._now() - began

    def _fail(self, error: AdapterError) -> None:
        self.health.fails(error)
        self.is_up = self.is_asked = False
        self.target = self._wanted = self._on_trial = None
        self.answered_at = self._failed_at = self._now()
        self.read_seconds = 0

    def _rest_if_it_keeps_failing(self) -> None:
        """One that can be read but not changed would draw every plan to itself, away from other switches."""
        self._failed_changes += 1
        if self.name and self._failed_changes > 1:
            seconds = self._first_rest_seconds * 2 ** min(self._failed_changes - 2, 16)
            self._resting_until = self._now() + min(seconds, _LONGEST_REST_SECONDS)

    async def _close(self, adapter: Adapter) -> None:
        with contextlib.suppress(AdapterError):
            async with self._calling():
                await adapter.close()

    @contextlib.asynccontextmanager
    async def _calling(self) -> AsyncIterator[None]:
        self.call_began = self._now()
        try:
            async with asyncio.timeout(self._timeout_seconds):
                yield
        except TimeoutError:
            raise UnreachableError(f"no answer within {self._timeout_seconds:g} s") from None
        except AdapterError:
            raise
        except Exception as error:
            # A plug-in's bug must not take the daemon down.
            raise UnreachableError(f"the adapter raised {type(error).__name__}: {error}") from error
        finally:
            self.call_began = math.inf


def _in_order(parts: Set[Circuit]) -> list[Circuit]:
    """So that a run can be repeated. Sorting very many would hold up the loop."""
    return sorted(parts) if len(parts) <= 500 else list(parts)
