"""What a circuit is worth to a pair: the weight that it would serve, over the port time that it takes.

A byte serves its transfer's weight over the bytes left. Time is counted in the bytes of a lit circuit.
Worths are binary logarithms, like the ranks that they come from, because aged weights outgrow a float.
"""

from typing import Final

import cython

from controller.core.backlog import Backlog
from controller.core.network import Network
from controller.core.transfers import Transfers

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


@cython.final
@cython.cclass
class Appraiser:
    def __init__(self, network: Network) -> None:
        self._slot_bytes: float = float(network.slot_bytes)
        self._first_bytes: float = float(network.first_bytes)
        self._dark_ticks: float = float(network.dark_ticks)
        self._new_time: float = self._slot_bytes + _DELAY_CHARGE * float(network.dark_bytes)
        self._horizon_bytes: float = _HORIZON_DELAYS * float(network.dark_bytes)

    def first_circuit(self, backlog: Backlog, pair: int) -> float:
        """For a pair that has no circuit."""
        return _worth(backlog, pair, 0.0, self._first_bytes, self._new_time, self._horizon_bytes)

    def next_circuit(
        self, backlog: Backlog, pair: int, given_bytes: float, lit: int, pinned: int, won: int
    ) -> float:
        """For a pair with `lit` and `pinned` circuits that has `won` some in this tick, lit ones first.

        `given_bytes` are on the pinned ones already.
        """
        slot_bytes: float = self._slot_bytes
        if won < lit:
            return _worth(backlog, pair, given_bytes + won * slot_bytes, slot_bytes, slot_bytes, 0.0)
        # By the time that a new circuit lights up, the others have taken the best of the queue.
        gone: float = (lit + (lit + pinned) * self._dark_ticks) * slot_bytes + (won - lit) * self._first_bytes
        return _worth(backlog, pair, given_bytes + gone, self._first_bytes, self._new_time, 0.0)


def is_something(worth: float) -> bool:
    return worth != _NOTHING


def log_sum(one: float, other: float) -> float:
    """The worth of both together."""
    high: float = max(one, other)
    low: float = min(one, other)
    return high if low == _NOTHING else high + log2(1 + exp2(low - high))


def _worth(backlog: Backlog, pair: int, skip: float, room: float, time: float, horizon: float) -> float:
    worth: float = _NOTHING
    for lane in range(pair * backlog.ways, (pair + 1) * backlog.ways):
        worth = log_sum(worth, _lane_worth(backlog, lane, skip, room, time, horizon))
    return worth


def _lane_worth(backlog: Backlog, lane: int, skip: float, room: float, time: float, horizon: float) -> float:
    """Serve `room` bytes after the first `skip` in `time`. Go on for up to `horizon` while that pays."""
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
                best_rank = table.rank[row]
            density: float = exp2(best_rank - table.rank[row])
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
