"""Random small networks, each with a trace of its own."""

import math
import random
from fractions import Fraction
from itertools import islice

from controller.analysis.simulation.feasibility import UnservedError
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.workloads.generate.generators import Poisson, ZipfEnds, built_in_sizes

_SLOT_BYTES = 1_250_000_000
_TRANSFERS = 1000


def small_network(seed, delay_ticks=6):
    """Its trace, its scenario, and a few words on it.

    It has 4 to 24 nodes of degree 2 to 4, a load of 0.1 to 0.9, and a mean size of 0.1 to 30 slots.
    """
    rng = random.Random(seed)
    low, high = rng.choice([(2, 2), (3, 3), (4, 4), (2, 4)])
    degrees = {f"n{number:02}": rng.randint(low, high) for number in range(rng.randint(4, 24))}
    slots = math.exp(rng.uniform(math.log(0.1), math.log(30)))
    sizes = rng.choice(["fixed:{}", "exponential:{}", "lognormal:{}:1.2", "lognormal:{}:2", "pareto:{}:1.5"])
    load, skew, duplex = rng.uniform(0.1, 0.9), rng.choice([0, 0, 0.5, 1]), rng.random() < 0.3
    traffic = Poisson(
        degrees,
        built_in_sizes(sizes.format(round(slots * _SLOT_BYTES))),
        load=load,
        link_bytes_per_second=_SLOT_BYTES,
        ends=ZipfEnds(list(degrees), skew),
        weights=rng.choice([(1.0,), (1.0, 2.0, 4.0)]),
    )
    scenario = Scenario(degrees, Fraction(8 * _SLOT_BYTES), Fraction(1), Fraction(delay_ticks), duplex=duplex)
    words = f"{len(degrees)} x {low}-{high}, load {load:.2f}, {sizes.format(f'{slots:.2g}')}, skew {skew}"
    return (
        TraceColumns.of(list(islice(traffic.rows(seed), _TRANSFERS))),
        scenario,
        words + ", duplex" * duplex,
    )


def mesh_against_the_better(rows, scenario):
    """The mean flow time of `mesh`, over the lower of those of `gain` and `static`."""
    mesh, gain = (simulate(rows, scenario, policy).summary.mean_flow_time for policy in ("mesh", "gain"))
    try:
        return mesh / min(gain, simulate(rows, scenario, "static").summary.mean_flow_time)
    except UnservedError:
        return mesh / gain
