"""What can be asked of the engine without changing it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.circuit import Circuit
from controller.core.allocation import Allocation
from controller.core.arrays.columns import Floats, as_array
from controller.core.backlog.backlog import Backlog
from controller.core.backlog.limits.limits import Limits, Scope
from controller.core.deadlines.promises import Promises
from controller.core.fabric.cabling import Route
from controller.core.fabric.network import Network
from controller.core.fabric.pairs import Pairs
from controller.core.fabric.ports import Ports
from controller.core.link_loads import LinkLoads, Path, link_loads, named_paths
from controller.core.lower_bound import LowerBound
from controller.core.policies.base import Policy
from controller.core.spare_room import Link, link_of
from controller.core.transfers.batches import NO_ROWS, Arrivals, Batch, Transfer
from controller.core.transfers.holds import Cause
from controller.core.transfers.states import PARKED
from controller.core.transfers.table import Transfers
from controller.core.wait_reasons import Situation, situation


class Totals(NamedTuple):
    """Of the released, unfinished transfers."""

    transfers: int
    remaining_bytes: int
    weight: float
    scheduled: int
    """How many more are not released yet."""


class EngineView:
    """The engine as the statuses, the metrics and the forecast see it.

    No question costs more with a larger backlog, except `unfinished` and `parked`.
    Methods that take a key raise `KeyError` if no unfinished transfer has it.
    """

    network: Network
    policy: Policy
    is_planned: bool
    """Whether a tick is open."""
    shares: Floats
    """By the number of a producer. They may be changed at any time, and count with `fair_share`."""
    tick_began: float
    """The last one that was planned."""
    limits: Limits
    _transfers: Transfers
    _pairs: Pairs
    _ports: Ports
    _backlog: Backlog
    _allocation: Allocation
    _promises: Promises
    _bound: LowerBound | None
    _now: float

    @property
    def fair_share(self) -> bool:
        return self._backlog.is_fair

    # Transfers

    def __len__(self) -> int:
        """How many transfers are unfinished."""
        return self._transfers.released_count + self._transfers.scheduled_count

    def __contains__(self, key: str) -> bool:
        return self._transfers.keys.find(key) != 0

    @property
    def node_names(self) -> Sequence[str]:
        """By id: every node that `node_ids` was asked for."""
        return self._transfers.node_names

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

    def holds(self, key: str) -> Cause:
        """All that keeps a transfer out of the backlog. It is false if nothing does."""
        return Cause(self._transfers.held[self._row(key)])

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

    def queued_by_producer(self) -> list[int]:
        """By the number of a producer, how many of its transfers may run."""
        counts: list[int] = as_array(self._backlog.queued).tolist()
        return counts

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

    # Deadlines

    def can_promise(self, arrivals: Arrivals, deadlines: Sequence[float | None], now: float) -> bool:
        """Whether all these deadlines can be kept, whatever arrives later. It books nothing."""
        return self._promises.can_promise(arrivals, deadlines, now)

    def earliest(self, arrivals: Arrivals, now: float) -> float | None:
        """The earliest deadline that could be promised to all of them together, if any could."""
        return self._promises.earliest(arrivals, now)

    def promised(self) -> Batch:
        """The unfinished transfers that have a deadline."""
        return self._batch(np.fromiter(self._promises.deadlines, np.int32))

    # The open tick and its circuits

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

    def spent_limits(self, src: str, dst: str) -> list[Scope]:
        """Those that the open tick's grants have used up, of the limits that hold for such a transfer."""
        return list(filter(self._allocation.grants.budgets.is_used_up, self.limits.scopes(src, dst)))

    def link_loads(self) -> LinkLoads:
        """How full each link is in the open tick."""
        return link_loads(self._allocation)

    def circuits(self) -> set[Circuit]:
        return self._ports.circuits()

    def routes(self) -> dict[Circuit, Route]:
        """Of all `circuits`, if the network has a `Fabric`."""
        return self._ports.routes()

    def circuits_between(self, a: str, b: str) -> int:
        return self._pairs.circuits[self._pair(a, b)]

    def link(self, a: str, b: str) -> Link:
        return link_of(self._allocation, self._pair(a, b))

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

    def _pair(self, a: str, b: str) -> int:
        return self._pairs.find(self.network.node_numbers[a], self.network.node_numbers[b])

    def _batch(self, rows: NDArray[Any]) -> Batch:
        return Batch(self._transfers, rows)
