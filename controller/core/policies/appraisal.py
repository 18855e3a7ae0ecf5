"""What a circuit is worth to a pair: the weight that it would serve, over the port time that it takes.

A byte serves its transfer's weight over the bytes left. Time is counted in the bytes of a lit circuit.
Worths are binary logarithms, like the ranks that they come from, because aged weights outgrow a float.
"""

from math import exp2, inf, log2

from controller.core.network import Network
from controller.core.pair import Lane, Pair
from controller.core.transfer import Transfer

NOTHING = -inf

_DELAY_CHARGE = 8
"""A new circuit is charged its delay this many times: all who wait at its ends wait longer too, and the
circuit that it displaces must often be set up again."""
_HORIZON_DELAYS = 50
"""A pair's first circuit may spread that charge over the work that it would do in this many delays."""


class Appraiser:
    def __init__(self, network: Network) -> None:
        self._slot_bytes, self._first_bytes = network.slot_bytes, network.first_bytes
        self._dark_ticks = network.dark_ticks
        self._charge_bytes = _DELAY_CHARGE * network.dark_bytes
        self._horizon_bytes = _HORIZON_DELAYS * network.dark_bytes

    def first_circuit(self, pair: Pair) -> float:
        """For a pair that has no circuit."""
        if pair.worth is None:
            time = self._slot_bytes + self._charge_bytes
            pair.worth = _worth(pair, 0, self._first_bytes, time, self._horizon_bytes)
        return pair.worth

    def next_circuit(self, pair: Pair, lit: int, pinned: int, won: int) -> float:
        """For a pair with `lit` and `pinned` circuits that has `won` some in this tick, lit ones first."""
        slot_bytes = self._slot_bytes
        if won < lit:
            return _worth(pair, won * slot_bytes, slot_bytes, slot_bytes, 0)
        # By the time that a new circuit lights up, the others have taken the best of the queue.
        gone = (lit + (lit + pinned) * self._dark_ticks) * slot_bytes + (won - lit) * self._first_bytes
        return _worth(pair, gone, self._first_bytes, slot_bytes + self._charge_bytes, 0)

    def at_most(self, transfer: Transfer) -> float:
        """The most that this transfer can add to `first_circuit`, with a margin for rounding."""
        size = transfer.remaining_bytes
        worth = log2(size / (max(size, self._slot_bytes) + self._charge_bytes)) - transfer.rank
        return worth + 1e-9 + 1e-12 * abs(worth)


def log_sum(one: float, other: float) -> float:
    """The worth of both together."""
    high, low = (one, other) if one > other else (other, one)
    return high if low == NOTHING else high + log2(1 + exp2(low - high))


def _worth(pair: Pair, skip: int, room: int, time: int, horizon: int) -> float:
    worth = _lane_worth(pair, skip, room, time, horizon)
    if pair.reverse is None:
        return worth
    return log_sum(worth, _lane_worth(pair.reverse, skip, room, time, horizon))


def _lane_worth(lane: Lane, skip: int, room: int, time: int, horizon: int) -> float:
    """Serve `room` bytes after the first `skip` in `time`. Go on for up to `horizon` while that pays."""
    if skip >= lane.queued_bytes + lane.wanted_bytes:
        return NOTHING
    if lane.current is not None:
        skip += lane.current.remaining_bytes - lane.wanted_bytes
    weight = best_rank = 0.0
    for transfer in lane.in_order():
        size = transfer.remaining_bytes - skip
        if size <= 0:
            skip = -size
            continue
        skip = 0
        if not weight:
            best_rank = transfer.rank
        density = exp2(best_rank - transfer.rank)
        if size < room:
            weight += density * size
            room -= size
            continue
        weight += density * room
        size, room = size - room, 0
        if density * time <= weight:
            break
        if size >= horizon:
            weight += density * horizon
            time += horizon
            break
        weight += density * size
        time += size
        horizon -= size
    return log2(weight / time) - best_rank
