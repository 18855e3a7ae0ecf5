"""The workloads of the quality benchmarks, each with the network that it runs on."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import NamedTuple

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.workloads.generate.generators import Poisson, built_in_sizes
from controller.workloads.options import ReadOptions
from controller.workloads.traces.reading import read_trace
from tests.support.needs import SHARED

_GBPS = 10**9
_GENERATED_NODES, _GENERATED_DEGREE, _GENERATED_TRANSFERS = 32, 4, 50_000


class Workload(NamedTuple):
    rows: Callable[[], list]
    """Raises `FileNotFoundError` if a public trace is not there."""
    degree: int
    link_bits_per_second: int
    tick_seconds: str
    delays_ticks: tuple[str, ...] = ("0.1", "1", "5")

    def scenario(self, rows, delay_ticks, ageing_seconds=None):
        nodes = TraceColumns.of(rows).nodes
        tick_seconds = Fraction(self.tick_seconds)
        return Scenario(
            dict.fromkeys(nodes, self.degree),
            Fraction(self.link_bits_per_second),
            tick_seconds,
            Fraction(delay_ticks) * tick_seconds,
            ageing_seconds=ageing_seconds,
        )


def _published(relative, **options):
    path = SHARED / "data" / relative
    if not path.exists():
        raise FileNotFoundError(f"needs data/{relative} in the folder that LIGHTLOOM_SHARED names")
    return TraceColumns(read_trace(path, ReadOptions(**options)))


def _generated(sizes, load):
    degrees = {f"n{number:02}": _GENERATED_DEGREE for number in range(_GENERATED_NODES)}
    poisson = Poisson(degrees, built_in_sizes(sizes), load=load, link_bytes_per_second=10 * _GBPS / 8)
    return list(islice(poisson.rows(seed=1), _GENERATED_TRANSFERS))


_facebook = partial(_published, "coflow/FB2010-1Hr-150-0.txt")
_slac = partial(
    _published,
    "transfers/slac_hpss_2018-11.csv",
    columns={"src": "fsid", "size": "fsz", "release": "start"},
    constants={"dst": "archive"},
)

WORKLOADS = {
    "facebook-1": Workload(_facebook, 4, 10 * _GBPS, "1"),
    "facebook-2": Workload(_facebook, 4, 10 * _GBPS, "0.1", ("0.2", "1", "5")),
    "facebook-3": Workload(_facebook, 2, _GBPS, "1", ("0.2", "1", "5")),
    "weighted": Workload(partial(_published, "coflow/FB2010-weight0.txt"), 2, _GBPS, "1"),
    "slac": Workload(_slac, 2, 10 * _GBPS, "1"),
    "opera": Workload(
        partial(_published, "flows/flows_1percLoad_10sec_648hosts.htsim"), 1, 10 * _GBPS, "0.001"
    ),
    **{
        f"{sizes}-{load}": Workload(partial(_generated, sizes, load), _GENERATED_DEGREE, 10 * _GBPS, "0.001")
        for sizes in ("web-search", "data-mining")
        for load in (0.5, 0.7, 0.9)
    },
}
