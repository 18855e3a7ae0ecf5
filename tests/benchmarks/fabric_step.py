"""One engine step on parallel switches and on a WAN, against the same step on one switch."""

import random
import statistics
import time
from dataclasses import replace

import numpy as np

from controller.compiled import engine_build
from controller.core.engine import Engine
from controller.core.fabric.cabling import Fabric, Fibre
from controller.core.policies.catalogue import make_policy
from tests.benchmarks.scene import ARRIVALS, NETWORK, NODES, WAITING, Scene
from tests.benchmarks.table import print_table, verdict

_WARM_UP_TICKS, _TICKS = 5, 30
_SITES = NODES[:100]


def step_seconds(networks, ends, waiting):
    """The median step of `hdf` on each. They take turns, since a shared machine changes its speed."""
    nodes = list(networks[0].degrees)
    scene, engines = (
        Scene(ends, nodes=len(nodes)),
        [Engine(each, make_policy("hdf", each)) for each in networks],
    )
    for engine in engines:
        engine.node_ids(nodes)
    for batch in scene.batches(waiting):
        for engine in engines:
            engine.submit(batch)
    seconds = [[] for _ in engines]
    for tick in range(_WARM_UP_TICKS + _TICKS):
        (arrivals,) = scene.batches(ARRIVALS * len(nodes) // len(NODES), float(tick))
        for engine, taken in zip(engines, seconds, strict=True):
            start = time.process_time()
            engine.submit(arrivals)
            engine.plan(tick, tick)
            engine.credit()
            taken.append(time.process_time() - start)
    return [statistics.median(each[_WARM_UP_TICKS:]) for each in seconds]


def long_haul_fibres(channels):
    """Sites lie at random on 4,000 by 2,000 km. Each has a fibre to the nearest earlier one, or to two."""
    rng = random.Random(1)
    places, fibres = np.array([(rng.uniform(0, 4000), rng.uniform(0, 2000)) for _ in _SITES]), []
    for site in range(1, len(_SITES)):
        km = np.hypot(*(places[:site] - places[site]).T)
        for peer in np.argsort(km)[: 1 + (rng.random() < 0.5)].tolist():
            fibres.append(Fibre(_SITES[peer], _SITES[site], channels, float(km[peer])))
    return tuple(fibres)


def run():
    print(f"The engine is {engine_build()}.")
    cases = [
        (f"8 switches, {ends}", NETWORK, Fabric.parallel(NETWORK.degrees, 8), ends, WAITING, 1.5)
        for ends in ("uniform", "zipf")
    ]
    for degree in (8, 32):
        network = replace(NETWORK, degrees=dict.fromkeys(_SITES, degree))
        wan = Fabric(tuple(_SITES), {site: (site,) * degree for site in _SITES}, long_haul_fibres(96), True)
        cases.append((f"100 sites of degree {degree}, 96 wavelengths", network, wan, "uniform", 100_000, 10))
    rows = []
    for name, network, fabric, ends, waiting, limit in cases:
        plain, cabled = step_seconds([network, replace(network, fabric=fabric)], ends, waiting)
        figures = f"{waiting:,}", f"{plain * 1000:.1f}", f"{cabled * 1000:.1f}", f"{cabled / plain:.2f}"
        rows.append((name, *figures, f"{limit} or less", verdict(cabled <= limit * plain)))
    print_table(("Fabric", "Waiting", "One switch ms", "Fabric ms", "Ratio", "Target", ""), rows)
