"""The circuits that a user's `Wiring` asks for, as far as they fit."""

import reprlib
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array
from controller.core.policies.own import Failure, NetworkView, Pair, Wiring
from controller.core.policies.walks import Hdf

_MOST_WISHES = 2_000_000


class OwnWiring(Hdf):
    """Once the user's function has failed, HDF stands in, so that the tick can end in good order."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(None)
        self._function = wiring.choose

    def allocate(self, allocation: Allocation) -> None:
        wishes = None if self.failure else self._wishes(allocation)
        if wishes is None:
            super().allocate(allocation)
            return
        network, pairs, free = allocation.network, allocation.pairs, allocation.free
        numbers = network.node_numbers
        head_starts = allocation.head_starts.copy().tolist()
        # A circuit that is booked, or kept while it lights up, fulfils a wish too.
        kept = {pair: pairs.pinned[pair] + pairs.claims[pair] for pair in head_starts}
        for one, other in wishes:
            a, b = numbers.get(one), numbers.get(other)
            if a is None or b is None or a == b:
                continue
            if kept and kept.get(pair := pairs.find(a, b)):
                kept[pair] -= 1
            elif free[a] > 0 and free[b] > 0 and (not network.limits_reach or network.can_join(one, other)):
                allocation.open(allocation.pair_of(a, b))

    def _wishes(self, allocation: Allocation) -> list[Pair] | None:
        view = _view(allocation, self.now)
        # Enough to name every pair once for each port, in both directions. An endless answer is cut there.
        most = min(1000 + len(view.degrees) * sum(allocation.network.degrees.values()), _MOST_WISHES)
        try:
            answer = self._function(view)
            if not isinstance(answer, Iterable):
                raise _MisshapenError(f"it returned {reprlib.repr(answer)}, and must return pairs of nodes")
            return list(_pairs(islice(answer, most)))
        except _MisshapenError as error:
            self.failure = Failure(self._function, view, str(error))
        except (Exception, SystemExit) as error:
            self.failure = Failure(self._function, view, error)
        return None


class _MisshapenError(Exception):
    pass


def _pairs(wishes: Iterable[object]) -> Iterator[Pair]:
    for wish in wishes:
        ends = tuple(islice(wish, 3)) if isinstance(wish, Iterable) and not isinstance(wish, str) else ()
        if len(ends) != 2 or not (isinstance(ends[0], str) and isinstance(ends[1], str)):
            raise _MisshapenError(f"it asked for {reprlib.repr(wish)}, which is not the names of two nodes")
        yield ends[0], ends[1]


def _view(allocation: Allocation, now: float) -> NetworkView:
    backlog, ports, names = allocation.backlog, allocation.ports, list(allocation.network.node_numbers)
    usable = np.where(as_array(allocation.links.is_closed)[: len(names)], 0, as_array(ports.usable))

    def in_order(pairs: list[int]) -> Iterator[tuple[Pair, int]]:
        for key, pair in sorted(zip(map(backlog.pairs.key, pairs), pairs, strict=True)):
            yield (names[key // len(names)], names[key % len(names)]), pair

    waiting = as_array(backlog.turns.pair)[1 : backlog.turns.count + 1].tolist()
    ways, circuits = backlog.ways, backlog.pairs.circuits
    return NetworkView(
        now,
        dict(zip(names, usable.tolist(), strict=True)),
        {
            ends: int(sum(map(backlog.waiting_bytes, range(pair * ways, (pair + 1) * ways))))
            for ends, pair in in_order(waiting)
        },
        {ends: circuits[pair] for ends, pair in in_order(ports.joined.copy().tolist()) if circuits[pair]},
    )
