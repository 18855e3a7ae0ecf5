"""Seeded workloads.

    degrees = {"chicago": 4, "denver": 2, "seattle": 2}
    workload = Poisson(degrees, built_in_sizes("exponential:2GB"), load=0.7, link_bytes_per_second=1.25e9)
    rows = itertools.islice(workload.rows(seed=1), 1000)

Only `Random.random` is drawn from: it is the one method whose sequence Python promises to keep.
"""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from random import Random
from typing import Generic, Protocol, TypeVar

from controller.errors import InputError
from controller.workloads.generate.distributions import Sizes, built_in_sizes
from controller.workloads.options import MAX_TRANSFERS
from controller.workloads.trace import Row

__all__ = [
    "Ends",
    "MatrixEnds",
    "Poisson",
    "ZipfEnds",
    "built_in_sizes",
    "in_whole_slots",
    "joinable_ends",
    "lower_bound_instance",
]

MAX_SKEW = 5

_MAX_NODES_WITH_REACH = 1000
_MAX_SPAN_SECONDS = 10**8  # later releases would read back as Unix times

_Item = TypeVar("_Item")


class _Lottery(Generic[_Item]):
    def __init__(self, odds: Mapping[_Item, float]) -> None:
        self._items = [item for item, chance in odds.items() if chance > 0]
        self._limits = list(itertools.accumulate(odds[item] for item in self._items))
        self.total = self._limits[-1]

    def draw(self, random: Random) -> _Item:
        return self._items[bisect.bisect(self._limits, random.random() * self.total, hi=len(self._items) - 1)]


class Ends(Protocol):
    """Chooses the two ends of each transfer."""

    shares: Mapping[str, float]
    """For each node, the share of all transfers that start or end there. They add up to 2."""

    def draw(self, random: Random) -> tuple[str, str]: ...


def _popularity(nodes: Sequence[str], skew: float) -> dict[str, float]:
    """The k-th node has 1 / k^skew."""
    if not 0 <= skew <= MAX_SKEW:
        raise InputError(f"the skew must be between 0 and {MAX_SKEW}, not {skew}")
    return {node: rank**-skew for rank, node in enumerate(nodes, 1)}


class ZipfEnds:
    """A pair is as likely as the product of its nodes' popularity. A skew of 0 is uniform."""

    def __init__(self, nodes: Sequence[str], skew: float = 0.0) -> None:
        if len(nodes) < 2:
            raise InputError("a workload needs at least two nodes that have ports or fixed links")
        popularity = _popularity(nodes, skew)
        self._any = _Lottery(popularity)
        as_source = {node: own * (self._any.total - own) for node, own in popularity.items()}
        self._sources = _Lottery(as_source)
        self.shares: Mapping[str, float] = {
            node: 2 * odds / self._sources.total for node, odds in as_source.items()
        }

    def draw(self, random: Random) -> tuple[str, str]:
        src = dst = self._sources.draw(random)
        while dst == src:
            dst = self._any.draw(random)
        return src, dst


class MatrixEnds:
    """A pair is as likely as its demand. Demand from a node to itself is left out."""

    def __init__(self, demands: Mapping[tuple[str, str], float]) -> None:
        demands = {(src, dst): demand for (src, dst), demand in demands.items() if src != dst and demand > 0}
        if not demands:
            raise InputError("there is no demand between two nodes that a circuit can join")
        self._pairs = _Lottery(demands)
        totals: Counter[str] = Counter()
        for (src, dst), demand in demands.items():
            totals.update({src: demand, dst: demand})
        self.shares: Mapping[str, float] = {node: total / self._pairs.total for node, total in totals.items()}

    def draw(self, random: Random) -> tuple[str, str]:
        return self._pairs.draw(random)


def joinable_ends(
    degrees: Mapping[str, float],
    reach: Mapping[str, Set[str]],
    demand: Mapping[tuple[str, str], float] | float,
) -> tuple[Ends, list[str]]:
    """Ends from a matrix or a skew, and notices. A pair that no circuit can join would wait for ever."""

    def reaches(src: str, dst: str) -> bool:
        return degrees[src] > 0 and (src not in reach or dst in reach[src])

    if isinstance(demand, Mapping):
        wanted = {pair: amount for pair, amount in demand.items() if amount}
    else:
        nodes = [node for node, degree in degrees.items() if degree]
        if not reach:
            return ZipfEnds(nodes, demand), []
        if len(nodes) > _MAX_NODES_WITH_REACH:
            raise InputError(f"with `reach` and more than {_MAX_NODES_WITH_REACH:,} nodes, give a matrix")
        popularity = _popularity(nodes, demand)
        wanted = {(a, b): popularity[a] * popularity[b] for a, b in itertools.permutations(nodes, 2)}
    joinable = {(a, b): amount for (a, b), amount in wanted.items() if reaches(a, b) and reaches(b, a)}
    lost = len(wanted) - len(joinable) if isinstance(demand, Mapping) else 0
    return MatrixEnds(joinable), [
        f"demands left out, as no circuit can join their ends: {lost:,}"
    ] if lost else []


class Poisson:
    """Transfers that arrive independently, at the rate that offers `load` to the busiest node.

    A node's load is the bytes a second that start or end there, over its degree times the link rate: circuits
    are undirected, so a transfer holds a port at both ends. Above 1, the backlog grows under every policy.
    For the paper's model, give sizes in slots and a link of 1. A fixed link adds to a node's degree, in
    proportion to its rate.
    """

    def __init__(
        self,
        degrees: Mapping[str, float],
        sizes: Sizes,
        *,
        load: float,
        link_bytes_per_second: float,
        ends: Ends | None = None,
        weights: Sequence[float] = (1.0,),
    ) -> None:
        if not 1e-9 <= load <= 1000:
            raise InputError(f"the load must be above 0 and at most 1000, not {load}")
        self.sizes = sizes
        self.load = load
        self._weights = weights
        self._ends = ends or ZipfEnds([node for node, degree in degrees.items() if degree])
        share_per_port = max(share / degrees[node] for node, share in self._ends.shares.items())
        self.transfers_per_second = load * link_bytes_per_second / (share_per_port * max(sizes.mean, 1))
        self.mean_load = 2 * load / (share_per_port * sum(degrees.values()))
        """Over all ports. It equals `load` when the ends are uniform and the degrees equal."""

    def rows(self, seed: int) -> Iterator[Row]:
        """An endless stream. At another load, a seed gives the same transfers, closer or further apart."""
        random = Random(seed)
        seconds = 0.0
        for number in itertools.count(1):
            seconds -= math.log1p(-random.random()) / self.transfers_per_second
            src, dst = self._ends.draw(random)
            size = self.sizes.at(random.random())
            weight = self._weights[int(random.random() * len(self._weights))]
            yield Row(str(number), src, dst, size, round(seconds, 9), weight)

    def take(self, seed: int, count: int | None, seconds: float | None) -> Iterator[Row]:
        """The stream up to whichever limit comes first. Refuses one that could not be read back."""
        end = math.inf if seconds is None else seconds
        expected = min(count or math.inf, end * self.transfers_per_second)
        if expected > MAX_TRANSFERS:
            raise InputError(
                f"that would be about {expected:.3g} transfers, more than {MAX_TRANSFERS:,}: "
                "shorten --duration, or give --count or --scale"
            )
        if expected / self.transfers_per_second > _MAX_SPAN_SECONDS:
            raise InputError(
                "the workload would span more than three years: raise --load, or lower the sizes"
            )
        return itertools.takewhile(lambda row: row.release < end, itertools.islice(self.rows(seed), count))


def in_whole_slots(row: Row) -> Row:
    """Released at the start of the slot in which it arrives."""
    return Row(row.id, row.src, row.dst, row.size, float(math.floor(row.release)), row.weight)


def lower_bound_instance(length: int, *, seed: int = 0, heads: bool | None = None) -> list[Row]:
    """The paper's instance that defeats every online rule without extra speed. It is in slots, for degree 1.

    With q = sqrt(length), time 1 releases q unit transfers v1-v2 and q v3-v2. Each of the `length` times
    from q + 1 releases one more: all v3-v4 (heads) or all v1-v4. The seed tosses the coin if `heads` is
    None. The optimum is q(2q + 1) + length.
    """
    burst = math.isqrt(max(length, 0))
    if length < 1 or burst**2 != length:
        raise InputError(f"the lower-bound instance needs a square, such as 16, 64 or 256, not {length}")
    if heads is None:
        heads = Random(seed).random() < 0.5
    transfers = [("v1", "v2", 1)] * burst + [("v3", "v2", 1)] * burst
    transfers += [("v3" if heads else "v1", "v4", burst + step) for step in range(1, length + 1)]
    return [
        Row(str(number), src, dst, 1, float(time)) for number, (src, dst, time) in enumerate(transfers, 1)
    ]
