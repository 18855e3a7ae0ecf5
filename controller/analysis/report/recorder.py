"""Keeps what the charts need of each run, and no more."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters import Circuit
from controller.analysis.report.fibres import FibreTotals, FibreUse
from controller.analysis.report.links import LinkTotals, LinkUse
from controller.analysis.report.nodes import NodeUse, node_uses
from controller.analysis.report.series import Series
from controller.analysis.simulation.results import Run, group_times
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import LoadWatcher
from controller.analysis.studies.study import Comparison, Observer, Study
from controller.core.link_loads import LinkLoads
from controller.core.transfers.batches import Credit, Plan

MAX_TIMELINE_PORTS = 64
MAX_TIMELINE_CIRCUITS = 600

_MAX_SIZE_BINS = 20
_SHARES = np.concatenate([np.linspace(0, 0.99, 199), 1 - np.geomspace(0.01, 1e-6, 81)[1:], [1]])

Points = list[tuple[float, float]]


@dataclass
class Record:
    """Of one run."""

    reconfigurations: Series
    waiting_weight: Series
    """In weight x ticks."""
    quantiles: Points = field(default_factory=list)
    """A flow time, and the share of the transfers that do not exceed it."""
    group_quantiles: Points = field(default_factory=list)
    """The same for groups, if the trace has any."""
    slowdowns: Points = field(default_factory=list)
    """A typical size, and the mean slowdown of transfers near it."""
    lit_since: dict[Circuit, int] = field(default_factory=dict)
    spans: list[tuple[Circuit, int, int]] | None = field(default_factory=list)
    """Each circuit, its first tick and the tick after its last. None if there are too many to draw."""
    nodes: list[NodeUse] = field(default_factory=list)
    links: list[LinkUse] = field(default_factory=list)
    fibres: list[FibreUse] = field(default_factory=list)


class Recorder(Observer):
    travels = True

    def __init__(self, study: Study) -> None:
        self._rows = study.rows
        self._sizes = study.rows.size.astype(float)
        self._weights, self._releases = study.rows.weight, study.rows.release
        self._totals: LinkTotals
        self._fibres: FibreTotals | None = None
        """These two are of the run under way."""
        self.bounds: dict[Comparison, Series] = {}
        self.records: dict[Comparison, dict[str, Record]] = {}
        for comparison in study.comparisons:
            first = comparison.scenario.first_tick(float(self._releases.min()))
            self.bounds[comparison] = Series(first)
            drawable = sum(comparison.scenario.degrees.values()) <= MAX_TIMELINE_PORTS
            self.records[comparison] = {
                policy: Record(Series(first), Series(first), spans=[] if drawable else None)
                for policy in study.policies
            }

    def noted(self, comparison: Comparison, policy: str | None) -> Series | Record:
        return self.bounds[comparison] if policy is None else self.records[comparison][policy]

    def adopt(self, comparison: Comparison, policy: str | None, noted: Any) -> None:
        if policy is None:
            self.bounds[comparison] = noted
        else:
            self.records[comparison][policy] = noted

    def bound_tick(self, comparison: Comparison, tick: int, arrived: int, weight: float) -> None:
        self.bounds[comparison].add(tick, weight)

    def load_watcher(self, comparison: Comparison, policy: str) -> LoadWatcher:
        network = comparison.scenario.network
        self._totals = LinkTotals(network)
        self._fibres = (
            FibreTotals(network, network.fabric) if network.fabric and network.fabric.fibres else None
        )
        return self._add_loads

    def _add_loads(self, loads: LinkLoads) -> None:
        self._totals.add_loads(loads)
        if self._fibres:
            self._fibres.add_loads(loads)

    def run_tick(self, comparison: Comparison, policy: str, tick: int, plan: Plan, credit: Credit) -> None:
        record = self.records[comparison][policy]
        record.reconfigurations.add(tick, len(plan.add))
        self._totals.add_plan(tick, plan)
        if self._fibres:
            self._fibres.add_plan(tick, plan)
        if record.spans is not None:
            record.spans += [(circuit, record.lit_since.pop(circuit), tick) for circuit in plan.remove]
            record.lit_since |= dict.fromkeys(plan.add, tick)
            if len(record.spans) + len(record.lit_since) > MAX_TIMELINE_CIRCUITS:
                record.spans = None

    def run_ended(self, comparison: Comparison, run: Run) -> None:
        record = self.records[comparison][run.summary.policy]
        scenario, flow_times = comparison.scenario, np.array(run.flow_times)
        record.quantiles = _quantiles(flow_times)
        if self._rows.group is not None:
            record.group_quantiles = _quantiles(group_times(self._rows, run.releases, flow_times)[0])
        record.slowdowns = self._slowdowns(scenario, flow_times)
        ticks = range(record.waiting_weight.first_tick, max(run.last_ticks) + 1)
        releases, released_at = np.unique(run.releases, return_inverse=True)
        starts = np.array([scenario.first_tick(each) - ticks.start for each in releases.tolist()], float)
        if self._rows.dependencies:
            # The start of a tick may have no exact decimal, and then seems to lie just within that tick.
            starts -= releases <= [scenario.start_of(int(each) + ticks.start - 1) for each in starts]
        starts = starts[released_at]
        stops = np.array([tick + 1 - ticks.start for tick in run.last_ticks], float)
        self._sum_waiting(record, starts, stops)
        record.links = self._totals.links(ticks)
        record.nodes = node_uses(
            self._rows,
            scenario.network,
            flow_times,
            stops - starts - 1,
            record.links,
            ticks.stop - ticks.start,
        )
        if self._fibres:
            waits = self._weights * (stops - starts - 1)
            record.nodes, record.fibres = self._fibres.uses(
                self._rows, waits, record.nodes, ticks.stop - ticks.start
            )
        if record.spans is not None:
            record.spans += [(circuit, since, ticks.stop) for circuit, since in record.lit_since.items()]

    def _slowdowns(self, scenario: Scenario, flow_times: NDArray[np.float64]) -> Points:
        rates = np.array([scenario.network.tick_bytes(node) for node in self._rows.nodes], float)
        ticks_alone = np.ceil(self._sizes / np.minimum(rates[self._rows.src], rates[self._rows.dst]))
        alone = ticks_alone * scenario.network.tick_seconds
        logs = np.log(self._sizes)
        bin_count = min(_MAX_SIZE_BINS, len(logs) ** 0.5 + 1)
        bins = ((logs - logs.min()) * (bin_count / (np.ptp(logs) + 1e-9))).astype(int)
        counts = np.bincount(bins)
        sizes, slowdowns = (
            np.bincount(bins, each)[counts > 0] / counts[counts > 0] for each in (logs, flow_times / alone)
        )
        return list(zip(np.exp(sizes).tolist(), slowdowns.tolist(), strict=True))

    def _sum_waiting(self, record: Record, starts: NDArray[np.float64], stops: NDArray[np.float64]) -> None:
        """From the results, because `hdf-completion` keeps waiting transfers from the engine."""
        series, edges = record.waiting_weight, record.reconfigurations.edges()
        series.widen(edges.step)
        for edge in edges[:-1]:
            low = edge - series.first_tick
            alive = np.flatnonzero((starts < low + edges.step) & (stops > low))
            ticks = np.minimum(stops[alive], low + edges.step) - np.maximum(starts[alive], low)
            series.add(edge, float((ticks * self._weights[alive]).sum()))


def _quantiles(times: NDArray[np.float64]) -> Points:
    ordered = np.sort(times)
    values = np.unique(np.quantile(ordered, _SHARES, method="inverted_cdf"))
    shares = np.searchsorted(ordered, values, side="right") / len(ordered)
    return list(zip(values.tolist(), shares.tolist(), strict=True))
