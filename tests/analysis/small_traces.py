"""Seeded traces, and the optimum found by trying every schedule."""

import functools
import itertools
import random
from collections import Counter

from controller.analysis.simulation.scenario import Scenario
from controller.workloads.trace import Row


def rows_of(*transfers):
    """Each is (src, dst, size), and may go on with a release and a weight."""
    return [Row(str(number), *transfer) for number, transfer in enumerate(transfers)]


def seeded(
    seed, *, nodes=4, transfers=8, max_size=3, max_degree=2, weights=(1, 2, 5), last_release=4, **settings
):
    rng = random.Random(seed)
    degrees = {f"n{number}": rng.randint(1, max_degree) for number in range(nodes)}
    drawn = [
        (
            *rng.sample(list(degrees), 2),
            rng.randint(1, max_size),
            rng.randint(0, last_release),
            rng.choice(weights),
        )
        for _ in range(transfers)
    ]
    return rows_of(*drawn), Scenario(degrees, **settings)


def brute_force(rows, scenario):
    """For whole releases and a tick of 1. Tries every way to share out each tick's bytes."""
    slot_bytes, degrees = scenario.network.slot_bytes, scenario.degrees

    def fits(moves):
        lanes, circuits, ports = Counter(), Counter(), Counter()
        for row, moved in zip(rows, moves, strict=True):
            lanes[frozenset((row.src, row.dst)), scenario.duplex and row.src] += moved
        for (pair, _), moved in lanes.items():
            circuits[pair] = max(circuits[pair], -(-moved // slot_bytes))
        for pair, count in circuits.items():
            ports.update(dict.fromkeys(pair, count))
        return all(used <= degrees[node] for node, used in ports.items())

    fits = functools.cache(fits)
    last_release = max(row.release for row in rows)

    @functools.cache
    def least(tick, left):
        if not any(left):
            return 0
        ready = [size if row.release <= tick else 0 for row, size in zip(rows, left, strict=True)]
        return sum(row.weight for row, size in zip(rows, ready, strict=True) if size) + min(
            least(
                min(tick + 1, last_release),
                tuple(size - moved for size, moved in zip(left, moves, strict=True)),
            )
            for moves in itertools.product(*(range(size + 1) for size in ready))
            if (any(moves) or tick < last_release) and fits(moves)
        )

    return least(0, tuple(row.size for row in rows))
