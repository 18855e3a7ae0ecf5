"""Which transfers of a trace wait for which."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Dependencies:
    """A graph of signals. Its first vertices are the transfers, which signal when they complete.

    The others are junctions, such as groups, which signal as soon as they have all that they need. So ten
    thousand transfers that wait for a group of ten thousand take twenty thousand edges.
    """

    transfers: int
    needed: Sequence[int]
    """By vertex: how many signals it waits for."""
    followers: Mapping[int, Sequence[int]]
    in_turn: frozenset[int] = frozenset()
    """The junctions that pass each signal on to the next of their followers, and not to all."""
    names: Callable[[], Mapping[int, Sequence[str]]] = field(default=dict, compare=False)
    """By transfer: the same in the words of `depends_on`. That may be far longer than the graph."""

    @cached_property
    def leaders(self) -> dict[int, list[int]]:
        """By vertex: those that signal to it."""
        leaders = defaultdict(list)
        for vertex, followers in self.followers.items():
            for follower in followers:
                leaders[follower].append(vertex)
        return dict(leaders)

    def cohorts(self) -> list[list[int]]:
        """The transfers that wait, in sets whose members are let go at the same moment."""
        cohorts = defaultdict(list)
        for transfer in range(self.transfers):
            if leaders := self.leaders.get(transfer):
                cohorts[frozenset(leaders) if self.in_turn.isdisjoint(leaders) else transfer].append(transfer)
        return list(cohorts.values())


class Countdown:
    """Follows one run through the graph."""

    def __init__(self, dependencies: Dependencies) -> None:
        self._graph = dependencies
        self.needed = list(dependencies.needed)
        """By vertex: how many signals it still waits for."""
        self._turns = {
            vertex: iter(dependencies.followers.get(vertex, ())) for vertex in dependencies.in_turn
        }

    def free(self) -> list[int]:
        """The transfers that need no other to complete. Call it once, and first."""
        graph = self._graph
        ready = [vertex for vertex, needed in enumerate(graph.needed) if not needed]
        junctions = [vertex for vertex in ready if vertex >= graph.transfers]
        return sorted(ready[: len(ready) - len(junctions)] + self._signal_from(junctions))

    def complete(self, transfer: int) -> list[int]:
        """Return the transfers that waited for nothing else."""
        return self._signal_from([transfer]) if transfer in self._graph.followers else []

    def _signal_from(self, vertices: Iterable[int]) -> list[int]:
        graph, freed = self._graph, []
        signals = deque(follower for vertex in vertices for follower in graph.followers.get(vertex, ()))
        while signals:
            vertex = signals.popleft()
            self.needed[vertex] -= 1
            if vertex in self._turns:
                if (follower := next(self._turns[vertex], None)) is not None:
                    signals.append(follower)
            elif not self.needed[vertex]:
                if vertex < graph.transfers:
                    freed.append(vertex)
                else:
                    signals += graph.followers.get(vertex, ())
        return freed
