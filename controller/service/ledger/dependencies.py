"""The transfers that wait for others, and what each commit must store of them.

All that wait for one transfer or group stand at one gate. So the cost follows the number of names in the
requests, also when ten thousand wait for a group of ten thousand.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from controller.errors import quote
from controller.protocol.dependencies import MOST_NAMES
from controller.service.store.records import Changes, GateRow, Group, Result, split_key

MOST_WAITS = 5_000_000
"""Each name in the `depends_on` of a waiting transfer counts as one."""


class Awaited(NamedTuple):
    key: str
    is_group: bool

    def __str__(self) -> str:
        return "the group " * self.is_group + quote(split_key(self.key)[1])


@dataclass(slots=True, eq=False)
class _Gate:
    number: int
    awaited: Awaited
    settled: float | None = None
    """When what it stands for completed, or could not, on the timeline."""
    failure: str | None = None
    waiters: dict[str, None] = field(default_factory=dict)


@dataclass(slots=True)
class _Waiter:
    gates: dict[_Gate, None]
    group: str | None


class Settled(NamedTuple):
    """Waiters whose waiting is over."""

    keys: list[str]
    time: float
    failure: str | None


class Dependencies:
    """A gate is stored for as long as anybody stands at it. One that is gone has been passed."""

    def __init__(self) -> None:
        self.waits = 0
        self._waiters: dict[str, _Waiter] = {}
        self._members: dict[str, dict[str, None]] = defaultdict(dict)
        """By the key of a group: those of its members that wait."""
        self._open: dict[Awaited, _Gate] = {}
        self._settled: deque[_Gate] = deque()
        self._loaded: dict[int, _Gate] = {}
        self._changed: dict[_Gate, None] = {}
        self._releases: list[tuple[float, list[int]]] = []

    def __bool__(self) -> bool:
        return bool(self._waiters)

    @property
    def has_settled(self) -> bool:
        return bool(self._settled)

    def is_awaited(self, awaited: Awaited) -> bool:
        return awaited in self._open

    def waiting_members(self, group: str) -> int:
        return len(self._members.get(group, ()))

    def awaited_by(self, waiter: Awaited) -> Iterable[Awaited]:
        """A group waits for its members. Only those that wait themselves are given."""
        if waiter.is_group:
            return (Awaited(key, False) for key in self._members.get(waiter.key, ()))
        gates = self._waiters[waiter.key].gates if waiter.key in self._waiters else ()
        return (gate.awaited for gate in gates if gate.settled is None)

    def reason(self, key: str) -> str | None:
        if key not in self._waiters:
            return None
        gates = self._waiters[key].gates
        more = f" and {len(gates) - 1:,} more" * (len(gates) > 1)
        return f"it waits for {next(iter(gates)).awaited}{more} to complete"

    def add(
        self,
        arrival: int,
        key: str,
        group: str | None,
        waits: Sequence[tuple[Awaited, str | None]],
        now: float,
    ) -> list[int]:
        """Each of `waits` comes with why it can never complete, if so. Return the numbers of the gates."""
        gates = []
        for place, (awaited, failure) in enumerate(waits):
            if (gate := self._open.get(awaited)) is None:
                # No arrival comes twice, and a name may stand for both a transfer and a group.
                gate = self._open[awaited] = _Gate(arrival * 2 * MOST_NAMES + place, awaited)
                self._changed[gate] = None
            if failure:
                self._settle(gate, now, failure)
            gates.append(gate)
        self._stand(key, group, gates)
        return [gate.number for gate in gates]

    def load_gates(self, rows: Iterable[GateRow]) -> None:
        for number, key, is_group, settled, failure in rows:
            awaited = Awaited(key.decode(), bool(is_group))
            self._loaded[number] = _Gate(
                number, awaited, settled, None if failure is None else failure.decode()
            )

    def resume(self, key: str, group: str | None, numbers: Iterable[int]) -> bool:
        """After `load_gates`. Return whether it still waits."""
        if gates := [self._loaded[number] for number in numbers if number in self._loaded]:
            self._stand(key, group, gates)
        return bool(gates)

    def end_loading(self) -> None:
        gates, self._loaded = [gate for gate in self._loaded.values() if gate.waiters], {}
        self._open = {gate.awaited: gate for gate in gates if gate.settled is None}
        self._settled += sorted(
            (gate for gate in gates if gate.settled is not None), key=lambda gate: gate.settled or 0
        )

    def end(self, results: Sequence[Result], groups: Sequence[Group | None], skew: float) -> None:
        """After the groups have counted these results."""
        for result, group in zip(results, groups, strict=True):
            if result.key in self._waiters:
                for gate in list(self._waiters[result.key].gates):
                    self._leave(gate, result.key)
            if gate_of_its_own := self._open.get(Awaited(result.key, False)):
                failure = why_never(gate_of_its_own.awaited, result)
                self._settle(gate_of_its_own, result.completion - skew, failure)
            if group and (gate_of_group := self._open.get(Awaited(group.key, True))):
                failure = why_never(gate_of_group.awaited, group)
                if failure or not group.unfinished:
                    self._settle(gate_of_group, group.completion - skew, failure)

    def take_settled(self, most: int) -> Settled | None:
        """Some of the waiters of one gate. Those that are to fail stay until they `end`."""
        while self._settled and not self._settled[0].waiters:
            self._settled.popleft()
        if not self._settled:
            return None
        gate = self._settled[0]
        keys = list(islice(gate.waiters, most))
        if not gate.failure:
            for key in keys:
                self._leave(gate, key)
            keys = [key for key in keys if key not in self._waiters]
        return Settled(keys, gate.settled or 0.0, gate.failure)

    def note_release(self, time: float, arrivals: list[int]) -> None:
        self._releases.append((time, arrivals))

    def fill_in(self, changes: Changes) -> None:
        changed, self._changed = self._changed, {}
        changes.releases, self._releases = self._releases, []
        changes.gates = {gate.number: _row(gate) if gate.waiters else None for gate in changed}

    def _stand(self, key: str, group: str | None, gates: Sequence[_Gate]) -> None:
        self._waiters[key] = _Waiter(dict.fromkeys(gates), group)
        self.waits += len(gates)
        for gate in gates:
            gate.waiters[key] = None
        if group:
            self._members[group][key] = None

    def _leave(self, gate: _Gate, key: str) -> None:
        waiter = self._waiters[key]
        del gate.waiters[key], waiter.gates[gate]
        self.waits -= 1
        if not gate.waiters:
            self._changed[gate] = None
            if gate.settled is None:
                del self._open[gate.awaited]
        if not waiter.gates:
            del self._waiters[key]
            if waiter.group:
                del self._members[waiter.group][key]
                if not self._members[waiter.group]:
                    del self._members[waiter.group]

    def _settle(self, gate: _Gate, time: float, failure: str | None) -> None:
        gate.settled, gate.failure = time, failure
        del self._open[gate.awaited]
        self._settled.append(gate)
        self._changed[gate] = None


def why_never(awaited: Awaited, fate: Result | Group) -> str | None:
    """The message with which its dependants fail, if they must."""
    if isinstance(fate, Group):
        how = "failed" if fate.failed else "was cancelled" if fate.cancelled else None
        return how and f"it depends on {awaited}, of which a member {how}"
    how = "failed" if fate.failure else "was cancelled" if fate.remaining_bytes else None
    return how and f"it depends on {awaited}, which {how}"


def _row(gate: _Gate) -> GateRow:
    failure = None if gate.failure is None else gate.failure.encode()
    return gate.number, gate.awaited.key.encode(), int(gate.awaited.is_group), gate.settled, failure
