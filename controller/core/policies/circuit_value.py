"""What a circuit is worth to a pair: the weight that it would serve, over the port time that it takes.

A byte serves its transfer's weight over the bytes left. Time is counted in the bytes of a lit circuit.
Worths are binary logarithms, like the ranks that they come from, because aged weights outgrow a float.
"""

from typing import Final

import cython

from controller.core.allocation import Allocation
from controller.core.backlog.backlog import Backlog
from controller.core.fabric.network import Network
from controller.core.policies.outlook import Outlook
from controller.core.policies.prices import Prices
from controller.core.policies.usable_room import usable_bytes
from controller.core.transfers.table import Transfers

if not cython.compiled:
    from math import exp2, log2
else:
    from cython.cimports.libc.math import exp2, log2  # type: ignore[no-redef]

_NOTHING: Final[float] = float("-inf")

_DELAY_CHARGE: Final[int] = 8
"""A new circuit is charged its delay this many times: all who wait at its ends wait longer too, and the
circuit that it displaces must often be set up again."""
_HORIZON_DELAYS: Final[int] = 50
"""A pair's first circuit may spread that charge over the work that it would do in this many delays."""
_HORIZON_TRANSFERS: Final[int] = 256
"""Or over this many transfers, so that a long queue is not read to its end at every arrival."""
_MOST_READ: Final[int] = 50_000
"""However small they are, no more transfers than this count towards one circuit."""
_LEAST_FILL: Final[float] = 0.1
"""A new circuit costs those who relay this share of a tick's room, even if it is never dark."""
_LEAST_RELAY_CHARGE: Final[float] = 2.0
"""It also costs them its dark time so many times, and once more for each tick of a short delay."""


@cython.final
@cython.cclass
class Appraiser:
    def __init__(self, network: Network) -> None:
        self._slot_bytes: float = float(network.slot_bytes)
        self._first_bytes: float = float(network.first_bytes)
        self._dark_ticks: float = float(network.dark_ticks)
        self._new_time: float = self._slot_bytes + _DELAY_CHARGE * float(network.dark_bytes)
        self._horizon_bytes: float = _HORIZON_DELAYS * float(network.dark_bytes)
        self.prices: Prices = Prices(network)
        self.outlook: Outlook = Outlook(network)
        self._dark_bytes: float = float(network.dark_bytes)
        self._relay_charge: float = _LEAST_RELAY_CHARGE + network.dark_bytes / network.slot_bytes
        self._log_reserve: float = 0.0

    def learn(self, allocation: Allocation) -> None:
        """Before an auction among pairs that can relay, and after `Allocation.try_routing`."""
        self.prices.learn(allocation)
        charge: float = self.outlook.charge() if self.outlook.is_needed else self._relay_charge
        self._log_reserve = log2(
            (_LEAST_FILL * self._slot_bytes + charge * self._dark_bytes) / self._new_time
        )

    def first_circuit(self, backlog: Backlog, pair: int) -> float:
        """For a pair that has no circuit. Relaying can only make it worth less."""
        worth: float = _NOTHING
        for lane in range(pair * backlog.ways, (pair + 1) * backlog.ways):
            worth = log_sum(
                worth,
                _lane_worth(
                    backlog, lane, _NOTHING, 0.0, self._first_bytes, self._new_time, self._horizon_bytes
                ),
            )
        return worth

    def least_new_worth(self) -> float:
        """A new circuit that is worth no more than this would take more from relayed bytes than it gives."""
        return self._log_reserve - self.prices.link_rank

    def next_circuit(self, allocation: Allocation, pair: int, won: int, won_new: int) -> float:
        """For a pair that has `won` some of its claims at the auction, `won_new` of them new circuits."""
        backlog: Backlog = allocation.backlog
        kept: int = allocation.pairs.pinned[pair] + allocation.pairs.claims[pair]
        is_new: bool = not allocation.lit_left(pair)
        skip: float = allocation.given_bytes(pair)
        room: float = self._slot_bytes
        time: float = room
        horizon: float = 0.0
        if is_new:
            # By the time that a new circuit lights up, the other links have taken the best of the queue.
            skip += self._dark_ticks * ((kept - won_new) * room + allocation.pairs.fixed_bytes(pair))
            if won > won_new:
                skip -= allocation.pairs.still_dark[pair] * self._first_bytes
            room, time = self._first_bytes, self._new_time
            if backlog.relays and not kept:
                horizon = self._horizon_bytes
        is_priced: bool = backlog.relays and is_new
        worth: float = _NOTHING
        net_worth: float = _NOTHING
        for lane in range(pair * backlog.ways, (pair + 1) * backlog.ways):
            floor: float = self.prices.first_rank(allocation, lane) if is_priced else _NOTHING
            early: float = max(skip, self.outlook.early_bytes(lane)) if is_priced else skip
            if early == -_NOTHING:
                continue
            lane_worth: float
            if allocation.is_limited(pair):
                lane_worth = _limited_worth(allocation, lane, floor, early, room, time, horizon)
            else:
                lane_worth = _lane_worth(backlog, lane, floor, early, room, time, horizon)
            worth = log_sum(worth, lane_worth)
            if is_priced and lane_worth != _NOTHING:
                share: float = self.prices.net_share(allocation, lane)
                net_worth = log_sum(net_worth, lane_worth + log2(share) if share else _NOTHING)
        if is_priced and net_worth <= self._log_reserve - self.prices.dark_rank(allocation, pair):
            return _NOTHING
        return worth


def is_something(worth: float) -> bool:
    return worth != _NOTHING


def log_sum(one: float, other: float) -> float:
    """The worth of both together."""
    high: float = max(one, other)
    low: float = min(one, other)
    return high if low == _NOTHING else high + log2(1 + exp2(low - high))


def _limited_worth(
    allocation: Allocation, lane: int, floor: float, skip: float, room: float, time: float, horizon: float
) -> float:
    usable: float = usable_bytes(allocation, lane, skip, room, False)
    if not usable:
        return _NOTHING
    return _lane_worth(
        allocation.backlog, lane, floor, skip, usable, time, horizon if usable == room else 0.0
    )


def _lane_worth(
    backlog: Backlog, lane: int, floor: float, skip: float, room: float, time: float, horizon: float
) -> float:
    """Serve `room` bytes after the first `skip` in `time`. Go on for up to `horizon` while that pays.

    No transfer counts with a better rank than `floor`.
    """
    table: Transfers = backlog.transfers
    weight: float = 0.0
    best_rank: float = 0.0
    beyond_room: int = 0
    row: int = backlog.lanes.first[lane]
    for _ in range(_MOST_READ):
        if not row:
            break
        size: float = float(table.remaining_bytes[row]) - skip
        skip = max(0.0, -size)
        if size > 0:
            if not weight:
                best_rank = max(floor, table.rank[row])
            density: float = exp2(best_rank - max(floor, table.rank[row]))
            if size < room:
                weight += density * size
                room -= size
            else:
                weight += density * room
                size -= room
                room = 0.0
                beyond_room += 1
                if density * time <= weight or beyond_room > _HORIZON_TRANSFERS:
                    break
                size = min(size, horizon)
                weight += density * size
                time += size
                if size == horizon:
                    break
                horizon -= size
        row = backlog.lanes.after(row)
    return log2(weight / time) - best_rank if weight else _NOTHING
