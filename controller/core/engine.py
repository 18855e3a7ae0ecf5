"""The scheduler that the daemon and the simulator both drive."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import islice
from operator import attrgetter

from adapters.circuit import Circuit
from controller.core.allocation import Allocation
from controller.core.backlog import PIECE, Backlog
from controller.core.network import Network
from controller.core.policies.base import Policy
from controller.core.ports import PortMap
from controller.core.transfer import Transfer
from controller.core.unfinished import Unfinished


@dataclass(frozen=True, slots=True)
class Plan:
    """How a tick begins."""

    released: Sequence[Transfer]
    """The transfers for which this is the first tick."""
    remove: Sequence[Circuit]
    add: Sequence[Circuit]


@dataclass(frozen=True, slots=True)
class Credit:
    """How a tick ended."""

    completed: Sequence[Transfer]
    progressed: Sequence[Transfer]
    """Moved bytes, and have more to move."""
    delivered_bytes: int


class Engine:
    """Each tick is `plan`, then `credit`. Transfers may be submitted, cancelled and reweighted at any time.

    The engine takes its plan as carried out, unless `observe` or `revoke_grants` says otherwise.
    """

    def __init__(self, network: Network, policy: Policy) -> None:
        self.network, self.policy = network, policy
        self.transfers = Unfinished()
        self.ports = PortMap(network)
        self.allocation: Allocation | None = None
        """The open tick."""
        self._held: set[str] = set()
        self._backlog = Backlog(network, policy, self._held)
        self._displaced: list[Transfer] = []
        """Were in the backlog until the network or the policy changed."""
        self._released: list[Transfer] = []
        """For the next `Plan`."""
        self._tick: int | None = None

    @property
    def parked(self) -> dict[str, Transfer]:
        """Released transfers that are held, or whose ends this network cannot join."""
        return self._backlog.parked

    def submit(
        self,
        key: str,
        src: str,
        dst: str,
        size_bytes: int,
        weight: float,
        release: float,
        arrival: int,
        *,
        remaining_bytes: int | None = None,
        tag: int = 0,
        scheduled: bool = False,
    ) -> None:
        """Add a transfer under a new `key`. A `scheduled` one joins the backlog at its release."""
        remaining_bytes = size_bytes if remaining_bytes is None else remaining_bytes
        transfer = Transfer(0.0, release, arrival, key, src, dst, size_bytes, weight, remaining_bytes, tag)
        self.transfers.add(transfer, scheduled)

    def cancel(self, key: str) -> None:
        transfer = self._get(key)
        if transfer.queued:
            self._backlog.withdraw(transfer)
        transfer.withdrawn = True
        self.parked.pop(key, None)
        self._held.discard(key)
        self.transfers.remove(transfer)

    def reweight(self, key: str, weight: float) -> None:
        """Takes effect in the next plan."""
        transfer = self._get(key)
        was_queued = transfer.queued
        transfer = self._unqueued(transfer)
        self.transfers.reweight(transfer, weight)
        if was_queued:
            self._backlog.add([transfer])

    def hold(self, key: str) -> None:
        """Between ticks, take a transfer out of the backlog. It stays unfinished, and no report moves it."""
        transfer = self._get(key)
        self._held.add(key)
        if transfer.queued:
            self._backlog.add([self._unqueued(transfer)])

    def resume(self, key: str) -> None:
        """Undo `hold`, at any time. Does nothing to a transfer that is not held, or is gone."""
        self._held.discard(key)
        if transfer := self.parked.pop(key, None):
            self._backlog.add([transfer])

    def first_waiting(self, src: str, dst: str, limit: int) -> list[str]:
        """The keys of those from `src` to `dst`, among the first `limit` that wait for the same circuits."""
        if src not in self.network.degrees or dst not in self.network.degrees:
            return []
        queues = self._backlog.queues_of(self.network.pair_key(src, dst))
        return [each.key for queue in queues for each in islice(queue, limit) if each.src == src]

    def catch_up(self, now: float) -> Iterator[None]:
        """Sort into the backlog what the next plan would have to. If that is much, yield between pieces.

        Change nothing in the engine until it has ended.
        """
        while self.transfers.release(now, PIECE):
            yield
        waiting = self.transfers.take_due(now)
        self._released += waiting
        if self._displaced:
            waiting += [each for each in self._displaced if not each.withdrawn]
            self._displaced = []
        if len(waiting) > PIECE:
            yield from self._backlog.add_in_pieces(waiting)
        elif waiting:
            self._backlog.add(waiting)

    def plan(self, tick: int, now: float = math.inf, closed: Set[str] = frozenset()) -> Plan:
        """Open `tick` for the transfers released by `now`. `closed` nodes get no circuits.

        Tick numbers rise, and may skip. Dark circuits light up during skipped ticks too.
        """
        if self.allocation is not None:
            raise RuntimeError("the last tick was not credited")
        self._tick = tick
        for _ in self.catch_up(now):
            pass
        released, self._released = self._released, []
        allocation = Allocation(
            self.network, self._backlog, self.ports, tick, now, closed, self.policy.packing
        )
        self.policy.allocate(allocation)
        self.allocation = allocation
        return Plan(released, *self.ports.rearrange(allocation.claims, allocation.pinned, tick))

    def observe(self, circuits: Set[Circuit]) -> None:
        """Believe the switch. A planned circuit that is missing carries nothing in the open tick.

        Circuits found before the first plan count as lit. Any that turn up later count as new.
        """
        if circuits == self.ports.circuits and not self.ports.strays:
            return
        lost = sorted(self.ports.circuits - circuits)
        self.ports.forget(lost)
        if lost and self.allocation is not None:
            self.allocation.shrink({self.network.pair_key(circuit.a, circuit.b) for circuit in lost})
        self.ports.adopt(circuits - self.ports.circuits, self._tick)

    def revoke_grants(self) -> None:
        """Nothing is known of the switch, so nothing moves in the open tick."""
        for transfer in self.grants():
            transfer.granted_bytes = 0

    def withhold(self, keys: Iterable[str]) -> None:
        """Take back these grants of the open tick."""
        for key in keys:
            self._get(key).granted_bytes = 0

    def grants(self) -> Iterator[Transfer]:
        """The transfers that run in the open tick, in order within each pair."""
        taken = self.allocation.taken if self.allocation else ()
        return (transfer for transfer in taken if transfer.granted_bytes and not transfer.withdrawn)

    def credit(self, received_bytes: Mapping[str, int] | None = None) -> Credit:
        """Close the tick. Transfers advance by their grants, or else to the totals in `received_bytes`."""
        allocation = self.allocation
        taken, lanes = (allocation.taken, allocation.taken_lanes) if allocation else ([], [])
        late = []
        if received_bytes is not None:
            self.revoke_grants()
            late = self._grant_reported(received_bytes, {transfer.key for transfer in taken})
        self.allocation = None
        completed: list[Transfer] = []
        progressed: list[Transfer] = []
        delivered_bytes = 0
        advance = self._backlog.advance
        for transfer, lane in zip(taken, lanes, strict=True):
            moved = 0 if transfer.withdrawn else transfer.granted_bytes
            transfer.granted_bytes = 0
            advance(lane, transfer, moved)
            if moved:
                delivered_bytes += moved
                (progressed if transfer.remaining_bytes else completed).append(transfer)
        for transfer in late:
            delivered_bytes += transfer.granted_bytes
            transfer.remaining_bytes -= transfer.granted_bytes
            transfer.granted_bytes = 0
            if transfer.remaining_bytes:
                self._backlog.add([transfer])
            (progressed if transfer.remaining_bytes else completed).append(transfer)
        self.transfers.advance(delivered_bytes, completed)
        self._backlog.settle(lanes)
        return Credit(completed, progressed, delivered_bytes)

    def reconfigure(self, network: Network, policy: Policy | None = None) -> None:
        """Change the network or the policy between ticks. Unless only degrees change, it must `catch_up`."""
        if self.allocation is not None:
            raise RuntimeError("the last tick was not credited")
        old, self.network = self.network, network
        self.ports = self.ports.moved_to(network, self._tick or 0)
        same_pairs = old.node_numbers == network.node_numbers and old.reach == network.reach
        if policy is not None or not same_pairs or old.duplex != network.duplex:
            self.policy = policy or self.policy
            waiting = [each for each in self.transfers.released if each.queued or each.key in self.parked]
            for transfer in waiting:
                transfer.queued = False
            self._displaced += sorted(waiting, key=attrgetter("arrival"))
            self._backlog = Backlog(network, self.policy, self._held)

    def _get(self, key: str) -> Transfer:
        transfer = self.transfers.get(key)
        if transfer is None:
            raise KeyError(key)
        return transfer

    def _unqueued(self, transfer: Transfer) -> Transfer:
        """The transfer, or a copy that takes its place, in a state in which it may be changed."""
        if not transfer.queued:
            return transfer
        fresh = copy.copy(transfer)
        fresh.queued = False
        self.transfers.released.put(fresh)
        self._backlog.withdraw(transfer)
        return fresh

    def _grant_reported(self, received_bytes: Mapping[str, int], taken: Set[str]) -> list[Transfer]:
        """Turn reports into grants. Return the transfers that moved though this tick had not taken them.

        Those are out of the backlog.
        """
        late = []
        for key, total in received_bytes.items():
            transfer = self.transfers.released.get(key)
            if transfer is None or not (transfer.queued or key in taken):
                continue
            moved = transfer.remaining_bytes - max(0, transfer.size_bytes - total)
            if moved > 0:
                if transfer.queued:
                    transfer = self._unqueued(transfer)
                    late.append(transfer)
                transfer.granted_bytes = moved
        return late
