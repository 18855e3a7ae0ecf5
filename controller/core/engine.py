"""The scheduler that the daemon and the simulator both drive."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.circuit import Circuit, Port
from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array, as_ints
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.grants import TickGrants
from controller.core.crediting import Progress
from controller.core.deadlines.promises import Late, Promises
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import LONG_AGO, Ports
from controller.core.link_loads import LinkLoads, Path, link_loads, named_paths
from controller.core.lower_bound import LowerBound
from controller.core.policies.base import Policy
from controller.core.transfers.batches import NO_ROWS, Arrivals, Batch, Credit, Plan, Transfer
from controller.core.transfers.releases import Releases
from controller.core.transfers.states import ARRIVED, DISPLACED, HELD, PARKED, QUEUED, SCHEDULED
from controller.core.transfers.table import Transfers
from controller.core.wait_reasons import Situation, situation

PIECE = 65_536
"""As many transfers as are sorted into the backlog without a pause."""
NO_LIMIT = 2**31
_SET_ASIDE, PAUSED_BIT = 1, 2
"""The bits of `Transfers.held`."""


class Totals(NamedTuple):
    """Of the released, unfinished transfers."""

    transfers: int
    remaining_bytes: int
    weight: float
    scheduled: int
    """How many more are not released yet."""


class Engine:
    """Each tick is `plan`, then `credit`. Transfers may be submitted, cancelled and changed at any time.

    The engine takes its plan as carried out, unless `observe` or `revoke_grants` says otherwise.
    Methods that take a key raise `KeyError` if no unfinished transfer has it.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        *,
        most_per_tick: int = NO_LIMIT,
        keep_bound: bool = False,
        margin_ticks: int = 0,
    ) -> None:
        """A tick takes about `most_per_tick` transfers at most. `keep_bound` is for `weight_lower_bound`.

        A deadline is promised only if the transfer can be done `margin_ticks` before it.
        """
        self.network, self.policy = network, policy
        self.is_planned = False
        """Whether a tick is open."""
        self._most_per_tick = most_per_tick
        self._transfers = Transfers()
        self._releases = Releases(self._transfers)
        self._pairs = Pairs(network)
        self._ports = Ports(network, self._pairs)
        self._backlog = Backlog(network, self._transfers, self._pairs, policy)
        self._allocation = self._new_allocation()
        self._progress = Progress()
        self._promises = Promises(network, self._transfers, margin_ticks)
        self._bound = LowerBound(network, self._transfers.node_names) if keep_bound else None
        self._unbounded: NDArray[Any] = NO_ROWS
        """Were released before the bound was begun anew."""
        self._released: list[NDArray[Any]] = []
        """For the next `Plan`."""
        self._tick: int | None = None
        self._clock = LONG_AGO
        """Counts ticks for the ages of circuits. It leaves out long pauses, and so fits 64 bits."""
        self._now = -math.inf

    # Transfers

    def __len__(self) -> int:
        """How many transfers are unfinished."""
        return self._transfers.released_count + self._transfers.scheduled_count

    def __contains__(self, key: str) -> bool:
        return self._transfers.keys.find(key) != 0

    def node_ids(self, names: Iterable[str]) -> list[int]:
        """For `Arrivals`. A node keeps its id for good, also while it is not in the network."""
        return self._transfers.node_ids(names)

    @property
    def node_names(self) -> Sequence[str]:
        """By id: every node that `node_ids` was asked for."""
        return self._transfers.node_names

    def submit(
        self,
        arrivals: Arrivals,
        now: float = math.inf,
        groups: Sequence[Hashable] | None = None,
        deadlines: Sequence[float | None] | None = None,
    ) -> None:
        """Those with a release after `now` are scheduled, and join the backlog at their release.

        `groups` and `deadlines` have an entry for each, which may be None. Ask `can_promise` just before,
        with the same arguments: a deadline that cannot be booked turns up in `late` after the next plan.
        """
        rows = self._releases.submit(arrivals, now)
        if groups is not None:
            self._transfers.group(as_ints(rows), groups)
        if deadlines is not None:
            self._promises.add(arrivals, rows.tolist(), deadlines, now)

    def can_promise(self, arrivals: Arrivals, deadlines: Sequence[float | None], now: float) -> bool:
        """Whether all these deadlines can be kept, whatever arrives later. It books nothing."""
        return self._promises.can_promise(arrivals, deadlines, now)

    def earliest(self, arrivals: Arrivals, now: float) -> float | None:
        """The earliest deadline that could be promised to all of them together, if any could."""
        return self._promises.earliest(arrivals, now)

    def late(self) -> list[Late]:
        """The promises that plans have found broken since the last call. Each comes once, and runs on."""
        return self._promises.take_late()

    def promised(self) -> Batch:
        """The unfinished transfers that have a deadline."""
        return self._batch(np.fromiter(self._promises.deadlines, np.int32))

    def cancel(self, key: str) -> Batch:
        """Return the transfer as it ended."""
        row, table = self._row(key), self._transfers
        self._void(row)
        if table.state[row] == SCHEDULED:
            self._releases.note_cancel()
        elif table.state[row] >= QUEUED:
            self._backlog.withdraw(row)
        self._promises.forget(row)
        table.end(row)
        return self._batch(np.array([row], np.int32))

    def reweight(self, key: str, weight: float) -> None:
        """Takes effect in the next plan."""
        row = self._row(key)
        self._void(row)
        self._transfers.reweight(row, weight)
        if self._transfers.state[row] >= QUEUED and not self._transfers.groups.of(row):
            self._backlog.rank_again(row)

    def hold(self, key: str) -> None:
        """Keep a transfer out of the backlog until `resume`. It loses its grant at once."""
        self._hold(self._row(key), _SET_ASIDE)

    def resume(self, key: str) -> None:
        """Does nothing to a transfer that is not held, or has ended."""
        self._let_go(self._transfers.keys.find(key), _SET_ASIDE)

    def set_paused(self, key: str, paused: bool) -> None:
        """A second hold, for the transfer's owner. It runs only while neither holds it."""
        (self._hold if paused else self._let_go)(self._row(key), PAUSED_BIT)

    def is_paused(self, key: str) -> bool:
        return bool(self._transfers.held[self._row(key)] & PAUSED_BIT)

    def sort_by_age(self) -> None:
        """For `oldest`, after submitting transfers that were released long ago and in another order."""
        self._transfers.sort_by_age()

    # Ticks

    def catch_up(self, now: float) -> Iterator[None]:
        """Sort into the backlog what the next plan would have to. If that is much, yield between pieces.

        Change nothing in the engine until it has ended.
        """
        yield from self._releases.release(now, PIECE)
        while self._backlog.update_groups(PIECE):
            yield
        if len(self._unbounded):
            rows, self._unbounded = self._unbounded, NO_ROWS
            for piece in _pieces(rows[self._states(rows) >= DISPLACED]):
                self._add_to_bound(piece)
                yield
        if len(due := self._releases.take_due(now)):
            for piece in _pieces(due):
                self._released.append(piece[self._states(piece) == ARRIVED])
                self._add_to_bound(self._released[-1])
                self._backlog.rank(piece)
                if len(due) > PIECE:
                    yield
            for piece in _pieces(self._backlog.in_order(due)):
                self._backlog.add(piece)
                if len(due) > PIECE:
                    yield
        while self._backlog.update_turns(PIECE):
            yield

    def plan(
        self,
        tick: int,
        now: float = math.inf,
        closed: Set[str] = frozenset(),
        direct_only: Set[str] = frozenset(),
    ) -> Plan:
        """Open `tick` for the transfers released by `now`.

        Nothing moves to, from or through `closed` nodes. `direct_only` nodes neither relay nor use relays.
        Tick numbers rise, and may skip. Dark circuits light up during skipped ticks too.
        """
        self._require_closed_tick()
        for _ in self.catch_up(now):
            pass
        self._transfers.recycle()
        released, self._released = self._released, []
        self._clock = (
            0 if self._tick is None else self._clock + min(tick - self._tick, self._ports.dark_ticks + 1)
        )
        self._tick, self._now, self.is_planned = tick, now, True
        booked = self._promises.begin_tick(
            now if now < math.inf else tick * self.network.tick_seconds, closed
        )
        self._allocation.begin(tick, self._clock, closed, booked)
        if self.policy.relays:
            self._allocation.routing.keep_direct(direct_only)
        self.policy.allocate(self._allocation)
        rows = np.concatenate(released) if len(released) > 1 else released[0] if released else NO_ROWS
        return Plan(self._batch(rows), *self._allocation.finish())

    def grants(self) -> Batch:
        """The transfers that run in the open tick, in order within each pair."""
        return self._batch(self._allocation.grants.rows())

    def paths(self) -> dict[str, list[Path]]:
        """By key, all paths of each transfer that takes any but its direct link in the open tick."""
        rows = self._allocation.routing.paths.by_transfer(self._transfers)
        keys = self._batch(np.fromiter(rows, np.int32, len(rows))).keys
        return {
            key: named_paths(self._allocation, row, rows[row]) for key, row in zip(keys, rows, strict=True)
        }

    def link_loads(self) -> LinkLoads:
        """How full each link is in the open tick."""
        return link_loads(self._allocation)

    def revoke_grants(self, keys: Iterable[str] | None = None) -> None:
        """Let nothing move in the open tick, or nothing of these transfers."""
        if keys is None:
            self._allocation.grants.revoke()
        else:
            for key in keys:
                self._transfers.granted_bytes[self._row(key)] = 0

    def credit(self, received_bytes: Mapping[str, int] | None = None) -> Credit:
        """Close the tick. Transfers advance by their grants, or else to the totals in `received_bytes`."""
        progress = self._progress
        relayed = self._allocation.routing.paths.relayed(self._transfers)
        progress.begin(self._now + self.network.tick_seconds)
        if received_bytes is not None:
            self.revoke_grants()
        progress.credit_grants(self._backlog, self._allocation.grants.taken)
        if received_bytes:
            progress.credit_reports(self._backlog, received_bytes)
        self._allocation.end()
        self.is_planned = False
        if self._bound is not None:
            self._bound.advance(1)
        completed, progressed = (
            self._batch(progress.completed.copy()),
            self._batch(progress.progressed.copy()),
        )
        if self._promises.deadlines:
            self._promises.note_progress(completed)
            self._promises.note_progress(progressed)
        return Credit(
            completed, progressed, progress.delivered_bytes.total(), progress.fractional_flow_time, *relayed
        )

    # The network

    def observe(self, circuits: Set[Circuit]) -> None:
        """Believe the switch. A planned circuit that is missing carries nothing in the open tick.

        Circuits found before the first plan count as lit. Any that turn up later count as new.
        """
        believed = self._ports.circuits()
        if circuits == believed and not self._ports.strays:
            return
        if lost := sorted(believed - circuits):
            self._ports.forget(lost)
            if self.is_planned:
                self._allocation.shrink(lost)
        self._ports.adopt(circuits - believed, self._clock)

    def set_dead_ports(self, ports: Set[Port]) -> None:
        """Keep new circuits off these ports."""
        self._ports.set_dead(ports)
        self._tell_promises_of_ports()

    def reconfigure(
        self, network: Network, policy: Policy | None = None, most_per_tick: int | None = None
    ) -> None:
        """Between ticks. If the nodes or the policy change, the whole backlog must `catch_up` again."""
        self._require_closed_tick()
        old, self.network = self.network, network
        old_ports, circuits = self._ports, self._ports.vacate(self._clock)
        self._most_per_tick = most_per_tick or self._most_per_tick
        was, self.policy = self.policy, policy or self.policy.on(network)
        if self.policy is not was or _pairing(old) != _pairing(network):
            self._releases.displace(self._transfers.rows_in([QUEUED, PARKED]))
            self._pairs = Pairs(network)
            self._backlog = Backlog(network, self._transfers, self._pairs, self.policy)
        self._ports = Ports(network, self._pairs)
        self._ports.take_over(old_ports, circuits)
        self._allocation = self._new_allocation()
        self._backlog.set_network(network)
        self._tell_promises_of_ports()
        if self._bound is not None and network != old:
            self._bound = LowerBound(network, self._transfers.node_names)
            self._unbounded = self._transfers.rows_in([DISPLACED, PARKED, HELD, QUEUED])

    # Questions. None of them costs more with a larger backlog, except `unfinished` and `parked`.

    def transfer(self, key: str) -> Transfer | None:
        row, table = self._transfers.keys.find(key), self._transfers
        if not row:
            return None
        return Transfer(
            key,
            table.node_names[table.src[row]],
            table.node_names[table.dst[row]],
            *table.numbers(row),
        )

    def find(self, keys: Sequence[str]) -> tuple[Batch, NDArray[np.bool_]]:
        """The unfinished transfers that have these keys, and for each key whether it is among them."""
        rows = np.fromiter(map(self._transfers.keys.find, keys), np.int32, len(keys))
        return self._batch(rows[rows > 0]), rows > 0

    def situation(self, key: str, closed: Mapping[str, str], halted: str | None) -> Situation:
        """`closed` says why nodes get no circuits, and `halted` why nothing at all moves."""
        now = self._now if self.is_planned else None
        return situation(self._allocation, self.policy, self._row(key), now, closed, halted)

    def obstacle(self, src: str, dst: str) -> str | None:
        """Why the policy could never serve these two nodes of the network. A drained node is no reason."""
        return self.policy.obstacle(self.network, src, dst)

    def totals(self) -> Totals:
        table = self._transfers
        return Totals(
            table.released_count, table.backlog_bytes.total(), table.backlog_weight(), table.scheduled_count
        )

    def weight_lower_bound(self) -> float:
        """No scheduler could have less weight waiting."""
        return 0.0 if self._bound is None else self._bound.value()

    def oldest(self, count: int, *, without_grant: bool = False) -> Batch:
        return self._batch(self._transfers.oldest(count, without_grant))

    def unfinished(self, stride: int = 1) -> Batch:
        """With a `stride`, a sample of about one in so many."""
        rows = np.flatnonzero(self._transfers.arrays["state"][: self._transfers.rows_used : stride])
        rows *= stride
        return self._batch(rows)

    def first_waiting(self, src: str, dst: str, limit: int) -> Batch:
        """Those from `src` to `dst`, among the first `limit` that wait for the same circuits."""
        if src not in self.network.degrees or dst not in self.network.degrees:
            return self._batch(NO_ROWS)
        lane = self._pair(src, dst) * self._backlog.ways + (self.network.duplex and src > dst)
        first = self._batch(self._backlog.lanes.first_rows(lane, limit))
        return first[first.src == self._transfers.node_id(src)]

    def parked(self) -> Batch:
        """Released transfers whose ends this network cannot join."""
        return self._batch(self._transfers.rows_in([PARKED]))

    def circuits(self) -> set[Circuit]:
        return self._ports.circuits()

    def circuits_between(self, a: str, b: str) -> int:
        return self._pairs.circuits[self._pair(a, b)]

    def busy_circuits(self) -> dict[tuple[str, str], int]:
        """For each pair with a grant in the open tick, how many of its circuits the policy gave it."""
        allocation, names = self._allocation, list(self.network.node_numbers)
        lanes = self._transfers.arrays["lane"][allocation.grants.rows()]
        pairs = np.unique(lanes // self._backlog.ways)
        a, b, claims, pinned = (
            np.asarray(column)[pairs].tolist()
            for column in (self._pairs.a, self._pairs.b, self._pairs.claims, self._pairs.pinned)
        )
        return {(names[a[i]], names[b[i]]): claims[i] + pinned[i] for i in range(len(pairs))}

    def _row(self, key: str) -> int:
        if row := self._transfers.keys.find(key):
            return row
        raise KeyError(key)

    def _hold(self, row: int, cause: int) -> None:
        table = self._transfers
        table.held[row] |= cause
        if table.state[row] >= QUEUED:
            self._backlog.withdraw(row)
            table.state[row], table.granted_bytes[row] = HELD, 0

    def _let_go(self, row: int, cause: int) -> None:
        table = self._transfers
        table.held[row] &= ~cause
        if table.state[row] == HELD and not table.held[row]:
            self._releases.displace(np.array([row], np.int32))
            self._promises.try_again(row)

    def _pair(self, a: str, b: str) -> int:
        return self._pairs.find(self.network.node_numbers[a], self.network.node_numbers[b])

    def _batch(self, rows: NDArray[Any]) -> Batch:
        return Batch(self._transfers, rows)

    def _states(self, rows: NDArray[Any]) -> NDArray[Any]:
        return self._transfers.arrays["state"][rows]  # type: ignore[no-any-return]

    def _new_allocation(self) -> Allocation:
        circuits = sum(self.network.degrees.values()) // 2
        grants = TickGrants(self._backlog, self.policy.packing, self._most_per_tick, circuits)
        return Allocation(self.network, self._backlog, self._ports, grants)

    def _tell_promises_of_ports(self) -> None:
        usable = as_array(self._ports.usable).tolist()
        self._promises.adapt(self.network, dict(zip(self.network.node_numbers, usable, strict=True)))

    def _add_to_bound(self, rows: NDArray[Any]) -> None:
        if self._bound is not None and len(rows):
            self._bound.add(self._batch(rows))

    def _void(self, row: int) -> None:
        table = self._transfers
        if self._bound is not None and table.state[row] >= DISPLACED:
            self._bound.void(table.src[row], table.dst[row], table.size_bytes[row], table.weight[row])

    def _require_closed_tick(self) -> None:
        if self.is_planned:
            raise RuntimeError("the last tick was not credited")


def _pairing(network: Network) -> tuple[object, ...]:
    """All that decides which lane a transfer is in."""
    return network.node_numbers, network.reach, network.duplex, network.fixed_bytes


def _pieces(rows: NDArray[Any]) -> list[NDArray[Any]]:
    return [rows[start : start + PIECE] for start in range(0, len(rows), PIECE)]
