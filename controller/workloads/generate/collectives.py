"""The traffic of a training job: one collective operation for each step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from controller.errors import InputError
from controller.workloads.generate.distributions import Sizes
from controller.workloads.options import MAX_TRANSFERS, Collective
from controller.workloads.trace import Groups, Row, Trace
from controller.workloads.traces.depends_on import Entry, resolve

_Send = tuple[str, int, int, int, str | None]
"""Its name within the step, its two nodes, which of the n chunks it carries, and the send that it follows."""


def _ring_allreduce(nodes: int) -> Iterator[_Send]:
    """In each round, a node passes on the chunk that it received in the round before."""
    for turn in range(2 * (nodes - 1)):
        for node in range(nodes):
            received = f"round{turn}-{(node - 1) % nodes}" if turn else None
            yield f"round{turn + 1}-{node}", node, (node + 1) % nodes, (node - turn) % nodes, received


def _all_to_all(nodes: int) -> Iterator[_Send]:
    """Each node keeps one chunk, and has one for every other node."""
    for shift in range(1, nodes):
        for node in range(nodes):
            peer = (node + shift) % nodes
            yield f"{node}-{peer}", node, peer, peer, None


_PATTERNS: dict[Collective, tuple[Callable[[int], Iterator[_Send]], int]] = {
    "ring-allreduce": (_ring_allreduce, 2),
    "all-to-all": (_all_to_all, 1),
}
"""Each with how many times n(n - 1) transfers it takes."""


def training_job(collective: Collective, nodes: Sequence[str], sizes: Sizes, steps: int, seed: int) -> Trace:
    """Each step is a group, which waits for the one before. It draws one size, which every node holds."""
    if len(nodes) < 2:
        raise InputError("a collective needs at least two nodes that have ports or fixed links")
    pattern, passes = _PATTERNS[collective]
    each_step = passes * len(nodes) * (len(nodes) - 1)
    if steps * each_step > MAX_TRANSFERS:
        raise InputError(
            f"that would be {steps * each_step:,} transfers, more than {MAX_TRANSFERS:,}: "
            "take fewer steps or nodes"
        )
    random, names = Random(seed), [f"step{number + 1}" for number in range(steps)]
    rows, entries = [], []
    for step, before in zip(names, ["", *names], strict=False):
        chunk, larger = divmod(size := sizes.at(random.random()), len(nodes))
        if not chunk:
            raise InputError(
                f"a size of {size:,} cannot be cut into a chunk for each of {len(nodes):,} nodes"
            )
        for name, src, dst, number, follows in pattern(len(nodes)):
            rows.append(Row(f"{step}-{name}", nodes[src], nodes[dst], chunk + (number < larger)))
            entries.append(Entry(rows[-1].id, step, f"{step}-{follows}" if follows else before, len(rows)))
    return replace(
        Trace.from_rows(rows),
        read_groups=Groups(np.arange(steps, dtype=np.int32).repeat(each_step), names),
        dependencies=resolve(entries, [], "", closed=True),
    )
