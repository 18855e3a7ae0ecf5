"""The flow time of `hdf` on parallel switches, and on a WAN whose fibres have few channels."""

import statistics
from dataclasses import replace
from fractions import Fraction
from itertools import islice

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.fabric.cabling import Fabric, Fibre
from controller.workloads.generate.generators import Poisson, built_in_sizes
from controller.workloads.topologies.reading import read_topology
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS
from tests.support.needs import SHARED

_DEGREE, _SLOT_BYTES, _TRANSFERS = 4, 1_250_000_000, 20_000
_SEEDS = (1, 2, 3)
_WANS = {
    "16 strands": (16, False, None),
    "8 strands": (8, False, 3.60),
    "8 wavelengths": (8, True, 4.50),
    "4 strands": (4, False, None),
}
"""The channels of each fibre, whether they are wavelengths, and the target in seconds."""


def generated(nodes, load, seeds=_SEEDS):
    """A scenario with one switch, and a trace for each seed."""
    degrees = dict.fromkeys(nodes, _DEGREE)
    sizes = built_in_sizes(f"lognormal:{2 * _SLOT_BYTES}:1.2")
    traffic = Poisson(degrees, sizes, load=load, link_bytes_per_second=_SLOT_BYTES, weights=(1, 2, 4))
    traces = [TraceColumns.of(list(islice(traffic.rows(seed), _TRANSFERS))) for seed in seeds]
    return Scenario(degrees, Fraction(8 * _SLOT_BYTES), Fraction(1), Fraction(1, 10)), traces


def mean(scenario, traces, policy="hdf"):
    return statistics.fmean(simulate(rows, scenario, policy).summary.mean_flow_time for rows in traces)


def on_map(topology, channels, wavelengths):
    names = list(topology.nodes)
    fibres = tuple(Fibre(names[link.a], names[link.b], channels) for link in topology.links)
    return Fabric(tuple(names), {name: (name,) * _DEGREE for name in names}, fibres, wavelengths)


def _parallel_switches():
    cases = [("16 nodes at load 0.7", *generated([f"n{number:02}" for number in range(16)], 0.7), 1.12)]
    try:
        trace = WORKLOADS["facebook-1"].rows()
        cases.append(("`facebook-1`", WORKLOADS["facebook-1"].scenario(trace, "0.1"), [trace], 1.05))
    except FileNotFoundError as error:
        print(f"skipped the Facebook trace: {error}")
    rows = []
    for name, scenario, traces, limit in cases:
        means = [mean(replace(scenario, switches=count), traces) for count in (1, 2, 4)]
        ratio = means[2] / means[0]
        figures = (f"{each:.2f}" for each in means)
        rows.append((name, *figures, f"{ratio:.3f}", f"{limit} or less", verdict(ratio <= limit)))
    print_table(("Mean s", "1 switch", "2", "4", "4 against 1", "Target", ""), rows)


def _wan():
    if not (path := SHARED / "data/topologies/Geant2012.gml").exists():
        print(
            "skipped the WAN: needs data/topologies/Geant2012.gml in the folder that LIGHTLOOM_SHARED names"
        )
        return
    topology = read_topology(path)
    scenario, traces = generated(topology.nodes, 0.55)
    rows = [("no limit", f"{mean(scenario, traces):.2f}", "", "")]
    for name, (channels, wavelengths, limit) in _WANS.items():
        found = mean(replace(scenario, fabric=on_map(topology, channels, wavelengths)), traces)
        target = (f"{limit:.2f} or less", verdict(found <= limit)) if limit else ("", "")
        rows.append((name, f"{found:.2f}", *target))
    print_table(("Geant2012 at load 0.55", "Mean s", "Target", ""), rows)


def run():
    _parallel_switches()
    _wan()
