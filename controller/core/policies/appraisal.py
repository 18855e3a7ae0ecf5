"""What a circuit is worth to a pair: the weight that it would serve, over the port time that it takes.

A byte serves its transfer's weight over the bytes left. Time is counted in the bytes of a lit circuit.
Worths are binary logarithms, like the ranks that they come from, because aged weights outgrow a float.
"""

from collections.abc import Sequence
from math import exp2, inf, log2

from controller.core.network import Network
from controller.core.queues import Queue

NOTHING = -inf

_DELAY_CHARGE = 8
"""A new circuit is charged its delay this many times: all who wait at its ends wait longer too, and the
circuit that it displaces must often be set up again."""
_HORIZON_DELAYS = 50
"""A pair's first circuit may spread that charge over the work that it would do in this many delays."""
_HORIZON_TRANSFERS = 256
"""Or over this many transfers, so that a long queue is not read to its end at every arrival."""


class Appraiser:
    def __init__(self, network: Network) -> None:
        self._slot_bytes, self._first_bytes = network.slot_bytes, network.first_bytes
        self._dark_ticks = network.dark_ticks
        self._charge_bytes = _DELAY_CHARGE * network.dark_bytes
        self._horizon_bytes = _HORIZON_DELAYS * network.dark_bytes

    def first_circuit(self, queues: Sequence[Queue]) -> float:
        """For a pair that has no circuit."""
        return _worth(
            queues, 0, self._first_bytes, self._slot_bytes + self._charge_bytes, self._horizon_bytes
        )

    def next_circuit(
        self, queues: Sequence[Queue], given_bytes: int, lit: int, pinned: int, won: int
    ) -> float:
        """For a pair with `lit` and `pinned` circuits that has `won` some in this tick, lit ones first.

        `given_bytes` are on the pinned ones already.
        """
        slot_bytes = self._slot_bytes
        if won < lit:
            return _worth(queues, given_bytes + won * slot_bytes, slot_bytes, slot_bytes, 0)
        # By the time that a new circuit lights up, the others have taken the best of the queue.
        gone = (lit + (lit + pinned) * self._dark_ticks) * slot_bytes + (won - lit) * self._first_bytes
        return _worth(queues, given_bytes + gone, self._first_bytes, slot_bytes + self._charge_bytes, 0)


def log_sum(one: float, other: float) -> float:
    """The worth of both together."""
    high, low = (one, other) if one > other else (other, one)
    return high if low == NOTHING else high + log2(1 + exp2(low - high))


def _worth(queues: Sequence[Queue], skip: int, room: int, time: int, horizon: int) -> float:
    worth = _queue_worth(queues[0], skip, room, time, horizon)
    return worth if len(queues) == 1 else log_sum(worth, _queue_worth(queues[1], skip, room, time, horizon))


def _queue_worth(queue: Queue, skip: int, room: int, time: int, horizon: int) -> float:
    """Serve `room` bytes after the first `skip` in `time`. Go on for up to `horizon` while that pays."""
    weight = best_rank = 0.0
    beyond_room = 0
    for transfer in queue:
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
        beyond_room += 1
        if density * time <= weight or beyond_room > _HORIZON_TRANSFERS:
            break
        if size >= horizon:
            weight += density * horizon
            time += horizon
            break
        weight += density * size
        time += size
        horizon -= size
    return log2(weight / time) - best_rank if weight else NOTHING
