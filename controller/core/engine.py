"""The scheduler that the daemon and the simulator both drive."""

import functools
import math
import weakref
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.circuit import Circuit, Port
from controller.core.allocation import Allocation
from controller.core.arrays.columns import MOST_BYTES, as_floats, as_ints
from controller.core.backlog.accounts import MOST_PRODUCERS
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.grants import TickGrants
from controller.core.backlog.limits.limits import Limits, TickLimits
from controller.core.crediting import Progress
from controller.core.deadlines.bookable import Bookable
from controller.core.deadlines.promises import Late, Promises
from controller.core.engine_view import EngineView
from controller.core.fabric.cabling import OutOfUse, Route
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import LONG_AGO, Ports
from controller.core.lower_bound import LowerBound
from controller.core.policies.base import Policy
from controller.core.policies.charging import Charging
from controller.core.policies.repayment import Repayment
from controller.core.transfers.batches import NO_ROWS, Arrivals, Batch, Credit, Plan
from controller.core.transfers.holds import Cause
from controller.core.transfers.releases import Releases
from controller.core.transfers.states import ARRIVED, DISPLACED, HELD, PARKED, QUEUED, SCHEDULED
from controller.core.transfers.table import Transfers

PIECE = 65_536
"""As many transfers as are sorted into the backlog without a pause."""
NO_LIMIT = 2**31


class Engine(EngineView):
    """Each tick is `plan`, then `credit`. Transfers may be submitted, cancelled and changed at any time.

    The engine takes its plan as carried out, unless `observe` or `revoke_grants` says otherwise.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        *,
        most_per_tick: int = NO_LIMIT,
        keep_bound: bool = False,
        margin_ticks: int = 0,
        fair_share: bool = False,
    ) -> None:
        """A tick takes about `most_per_tick` transfers at most. `keep_bound` is for `weight_lower_bound`.

        A deadline is promised only if the transfer can be done `margin_ticks` before it.
        """
        self.network, self.policy = network, policy
        self.is_planned = False
        self._most_per_tick = most_per_tick
        self.limits = Limits()
        self._tick_limits: TickLimits | None = None
        self._transfers = Transfers()
        self._releases = Releases(self._transfers)
        self._pairs = Pairs(network)
        self._ports = Ports(network, self._pairs)
        self.shares = as_floats(np.ones(MOST_PRODUCERS))
        self._backlog = self._new_backlog(fair_share)
        self._charging: Charging | None = None
        self._allocation = self._new_allocation()
        self._progress = Progress()
        # A cycle would keep a discarded engine's columns until the next garbage collection.
        ages = functools.partial(Engine._ages_in_next_tick, weakref.proxy(self))
        self._promises = Promises(network, self._transfers, margin_ticks, ages)
        self._bound = LowerBound(network, self._transfers.node_names) if keep_bound else None
        self._unbounded: NDArray[Any] = NO_ROWS
        """Were released before the bound was begun anew."""
        self._released: list[NDArray[Any]] = []
        """For the next `Plan`."""
        self._dead_ports: Set[Port] = frozenset()
        self._tick: int | None = None
        self._clock = LONG_AGO
        """Counts ticks for the ages of circuits. It leaves out long pauses, and so fits 64 bits."""
        self._now, self.tick_began = -math.inf, 0.0

    # Transfers

    def node_ids(self, names: Iterable[str]) -> list[int]:
        """For `Arrivals`. A node keeps its id for good, also while it is not in the network."""
        return self._transfers.node_ids(names)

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

    def let_go(self, keys: Sequence[str], time: float) -> Batch:
        """These were `depending`. Their release is now `time`, or their own if that is later."""
        transfers = self.find(keys)[0]
        self._releases.let_go(transfers.rows, time)
        return transfers

    def late(self) -> list[Late]:
        """The promises that plans have found broken since the last call. Each comes once, and runs on."""
        return self._promises.take_late()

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

    def hold(self, key: str, cause: Cause) -> None:
        """Keep a transfer out of the backlog until every cause is released. It loses its grant at once."""
        row, table = self._row(key), self._transfers
        table.held[row] |= cause.value
        if table.state[row] >= QUEUED:
            self._backlog.withdraw(row)
            table.state[row], table.granted_bytes[row] = HELD, 0

    def release(self, key: str, cause: Cause) -> None:
        """Lift this cause and no other. It does nothing to a transfer that has ended."""
        row, table = self._transfers.keys.find(key), self._transfers
        table.held[row] &= ~cause.value
        if table.state[row] == HELD and not table.held[row]:
            self._releases.displace(np.array([row], np.int32))
            self._promises.try_again(row)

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
        self.tick_began = self.policy.now = now if now < math.inf else tick * self.network.tick_seconds
        booked = self._promises.begin_tick(self.tick_began, closed)
        if closed_by_caps := self._apply_limits():
            closed = closed | closed_by_caps
        self._allocation.begin(tick, self._clock, closed, booked)
        if self.policy.relays:
            self._allocation.routing.keep_direct(direct_only)
        self.policy.allocate(self._allocation)
        rows = np.concatenate(released) if len(released) > 1 else released[0] if released else NO_ROWS
        change = self._allocation.finish()
        if self._charging is not None:
            self._charging.charge(self._allocation)
        return Plan(self._batch(rows), *change)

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

    def observe(self, circuits: Set[Circuit], routes: Mapping[Circuit, Route] | None = None) -> None:
        """Believe the switch. A planned circuit that is missing carries nothing in the open tick.

        Circuits found before the first plan count as lit. Any that turn up later count as new.
        With a `Fabric`, `routes` says where they run, and one that has changed its route is new. A known
        circuit that it leaves out keeps its route. The next plan removes what the network does not allow.
        """
        believed = self._ports.circuits()
        if routes:
            known = self._ports.routes()
            moved = {each for each in known if routes.get(each, known[each]) != known[each]}
        else:
            moved = set()
        if circuits == believed and not moved and not self._ports.strays:
            return
        self._lose((believed - circuits) | moved)
        self._ports.adopt(circuits - (believed - moved), routes or {}, self._clock)

    def doubt(self, circuits: Set[Circuit]) -> None:
        """These carry nothing in the open tick. Unlike lost ones, they stay, and need not light up again."""
        if self.is_planned and circuits:
            set_up_in, rows = np.asarray(self._ports.set_up_in), self._ports.rows_of(circuits)
            really, set_up_in[rows] = set_up_in[rows], self._clock + 1
            self._allocation.shrink(sorted(circuits))
            set_up_in[rows] = really

    def set_limits(self, limits: Limits) -> None:
        """They hold for new promises at once, and for grants from the next plan on."""
        if limits != self.limits:
            self.limits, self._tick_limits = limits, None
            self._promises.limit(limits)

    def set_dead_ports(self, ports: Set[Port]) -> None:
        """Keep new circuits off these ports."""
        self._dead_ports = frozenset(ports)
        self._ports.set_dead(ports)
        self._tell_promises_of_ports()

    def set_out_of_use(self, parts: OutOfUse) -> None:
        """Keep all circuits off these switches, fibres and channels, and put all others back in use.

        The circuits that cross them carry nothing from now on, and the next plan removes them.
        It holds across `reconfigure`. Without a `Fabric` it does nothing.
        """
        if parts != self._ports.out_of_use:
            crossing = {circuit for circuit, route in self._ports.routes().items() if parts.blocks(route)}
            self._lose(crossing)
            self._ports.strays |= crossing
            self._ports.set_out_of_use(parts)
            self._tell_promises_of_ports()

    def broken_without(self, parts: OutOfUse) -> list[str]:
        """The keys of the transfers whose deadlines `set_out_of_use` would break. It changes nothing."""
        ports = Ports(self.network, Pairs(self.network))
        ports.set_dead(self._dead_ports)
        ports.set_out_of_use(parts)
        return self._promises.broken_on(
            Bookable(self.network, ports.resources.usable_ports(ports.names), parts)
        )

    def reconfigure(
        self,
        network: Network,
        policy: Policy | None = None,
        most_per_tick: int | None = None,
        fair_share: bool | None = None,
    ) -> None:
        """Between ticks. If the nodes or the policy change, the whole backlog must `catch_up` again."""
        self._require_closed_tick()
        old, self.network = self.network, network
        old_ports, circuits = self._ports, self._ports.vacate(self._clock)
        self._most_per_tick = most_per_tick or self._most_per_tick
        was, self.policy = self.policy, policy or self.policy.on(network)
        is_fair = self.fair_share if fair_share is None else fair_share
        if self.policy is not was or is_fair != self.fair_share or _pairing(old) != _pairing(network):
            self._releases.displace(self._transfers.rows_in([QUEUED, PARKED]))
            self._pairs = Pairs(network)
            self._backlog = self._new_backlog(is_fair)
        self._ports = Ports(network, self._pairs)
        self._ports.take_over(old_ports, circuits)
        self._allocation = self._new_allocation()
        self._tick_limits = None
        self._backlog.set_network(network)
        self._tell_promises_of_ports()
        if self._bound is not None and network != old:
            self._bound = LowerBound(network, self._transfers.node_names)
            self._unbounded = self._transfers.rows_in([DISPLACED, PARKED, HELD, QUEUED])

    def _ages_in_next_tick(self, a: str, b: str, route: Route) -> list[int]:
        return self._ports.ages(a, b, route, self._clock + 1)

    def _apply_limits(self) -> Set[str]:
        """Return the nodes that a cap closes."""
        known, seconds = self._tick_limits, self.network.tick_seconds
        if known is None or self.tick_began + seconds / 2 >= known.until:
            known = self._tick_limits = self.limits.in_tick(self.tick_began + seconds / 2, seconds)
            self._allocation.grants.budgets.allow(self.network, known.size_bytes, self.limits.caps)
        return known.closed

    def _lose(self, circuits: Set[Circuit]) -> None:
        if lost := sorted(circuits):
            self._ports.forget(lost)
            if self.is_planned:
                self._allocation.shrink(lost)

    def _states(self, rows: NDArray[Any]) -> NDArray[Any]:
        return self._transfers.arrays["state"][rows]  # type: ignore[no-any-return]

    def _new_backlog(self, fair_share: bool) -> Backlog:
        backlog = Backlog(self.network, self._transfers, self._pairs, self.policy)
        if fair_share:
            backlog.share_by(self.shares)
        return backlog

    def _new_allocation(self) -> Allocation:
        circuits = sum(self.network.degrees.values()) // 2
        turn_bytes = max(1, min(self.network.slot_bytes // 2, MOST_BYTES))
        grants = TickGrants(self._backlog, self.policy.packing, self._most_per_tick, circuits, turn_bytes)
        allocation, self._charging = Allocation(self.network, self._backlog, self._ports, grants), None
        if self.fair_share:
            allocation.first_call = Repayment(self.network, self._backlog, self.policy)
            self._charging = Charging(self.network, self._backlog)
        return allocation

    def _tell_promises_of_ports(self) -> None:
        ports = self._ports
        self._promises.adapt(
            Bookable(self.network, ports.resources.usable_ports(ports.names), ports.out_of_use)
        )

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
    cabling = network.fabric if network.limits_reach else None
    return network.node_numbers, network.reach, network.duplex, network.fixed_bytes, cabling


def _pieces(rows: NDArray[Any]) -> list[NDArray[Any]]:
    return [rows[start : start + PIECE] for start in range(0, len(rows), PIECE)]
