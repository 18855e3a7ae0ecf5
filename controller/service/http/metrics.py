"""The Prometheus metrics, read off the service at each scrape."""

import itertools
import typing
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.core.policies import POLICY_NAMES
from controller.protocol.files import FailureCode
from controller.protocol.messages import Code
from controller.protocol.paths import BUFFER_SETTINGS
from controller.service.bus.broker_warnings import Cause
from controller.service.health import Histogram
from controller.service.http.link_states import node_loads
from controller.service.http.outcomes import copy_metrics
from controller.service.http.overview import backlog, node_states
from controller.service.http.producer_metrics import api_metrics, drain_metrics, producer_metrics
from controller.service.http.switch_metrics import switch_metrics
from controller.service.leader import Service
from controller.version import __version__

_OUTCOMES = ("accepted", "duplicate", "rejected", "completed", "cancelled", "failed")


class ServiceCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._version = __version__
        self._last_loads: Mapping[str, float] = {}

    def collect(self) -> Iterator[Metric]:
        yield from self._work_done()
        yield from self._backlog_and_network()
        yield from self._health()
        yield from copy_metrics(self._service)
        for metrics in (switch_metrics, producer_metrics, drain_metrics, api_metrics):
            yield from metrics(self._service)

    def _work_done(self) -> Iterator[Metric]:
        health = self._service.health
        yield _histogram("flow_time_seconds", "Time from release to completion.", health.flow_times)
        yield _histogram(
            "group_flow_time_seconds",
            "From a group's first release to its last completion.",
            health.group_flow_times,
        )
        yield _histogram(
            "tick_duration_seconds", "A tick's work, without the switch's.", health.tick_durations
        )
        yield _counter(
            "weighted_flow_time_seconds", "Sum of weight times flow time.", health.weighted_flow_time
        )
        yield _counter("completed_weight", "Weight of the completed transfers.", health.completed_weight)
        yield _counter("delivered_bytes", "Bytes credited to transfers.", health.delivered_bytes)
        yield _counter("granted_bytes", "Bytes that transfers were allowed to move.", health.granted_bytes)
        yield _counter("relayed_bytes", "Bytes granted on paths of several links.", health.relayed_bytes)
        yield _counter("hop_bytes", "Granted bytes times the links of their paths.", health.hop_bytes)
        yield _counter("ticks", "Ticks planned.", health.ticks)
        yield _counter("tick_overruns", "Tick boundaries missed.", health.overruns)
        yield _counter("stalls", "Times that a transfer moved nothing and stepped aside.", health.stalls)
        yield _counters("transfers", "Transfers by outcome.", "outcome", _OUTCOMES, health.outcomes)
        yield _counters(
            "failures", "Transfers that failed.", "code", typing.get_args(FailureCode), health.failures
        )
        yield _counters(
            "deadlines",
            "Deadlines by outcome.",
            "outcome",
            ("admitted", "met", "late", "missed"),
            health.deadlines,
        )
        yield _counters("rejections", "Rejected requests.", "code", typing.get_args(Code), health.rejections)
        yield _counters(
            "reconfigurations",
            "Confirmed circuit changes.",
            "action",
            ("add", "remove"),
            health.reconfigurations,
        )

    def _backlog_and_network(self) -> Iterator[Metric]:
        service = self._service
        waiting, nodes = backlog(service), node_states(service)
        yield _gauge("backlog_transfers", "Released, unfinished transfers.", waiting.transfers)
        yield _gauge("backlog_bytes", "Bytes that the backlog has left to move.", waiting.bytes)
        yield _gauge("backlog_weight", "Weight of the backlog.", waiting.weight)
        yield _gauge("backlog_weight_lower_bound", "No scheduler has less.", waiting.weight_lower_bound)
        yield _gauge(
            "oldest_transfer_age_seconds", "Longest wait in the backlog.", waiting.oldest_age_seconds
        )
        yield _gauge("scheduled_transfers", "Transfers whose release is to come.", waiting.scheduled)
        promises = service.ledger.promises if service.ledger else None
        yield _gauge(
            "promised_transfers",
            "Unfinished transfers with a deadline.",
            len(promises.open) if promises else 0,
        )
        yield _gauge(
            "late_transfers", "Those of them that will miss it.", promises.late_count if promises else 0
        )
        yield _gauge(
            "groups",
            "Groups with unfinished transfers.",
            len(service.ledger.groups.unfinished) if service.ledger else 0,
        )
        yield _gauge(
            "circuits",
            "Circuits that the switches show.",
            len(service.switches.latest.lit) if service.ledger else 0,
        )
        yield _node_gauges("node_degree", "Ports of the node.", {node.name: node.degree for node in nodes})
        yield _node_gauges(
            "node_ports_used", "Ports with a circuit.", {node.name: node.used for node in nodes}
        )
        yield _node_gauges("node_load_ratio", "Share of the node's capacity in use.", self._loads())
        yield _gauge("fixed_links", "Fixed links in the config.", len(service.config.links))
        yield _gauge(
            "dead_ports", "Ports that failed and have not worked since.", sum(len(n.dead) for n in nodes)
        )
        yield _gauge(
            "silent_movers", "Nodes whose mover does not report.", sum(node.silent for node in nodes)
        )
        short = GaugeMetricFamily(
            "lightloom_paths_short_of_buffers",
            "Paths that a host's socket buffers slow down.",
            labels=["setting"],
        )
        for setting in BUFFER_SETTINGS:
            short.add_metric([setting], service.health.short_buffers[setting])
        yield short

    def _loads(self) -> Mapping[str, float]:
        """While the end of a tick is being stored nothing runs, and the last scrape's figures stand."""
        if (ledger := self._service.ledger) is None:
            self._last_loads = {}
        elif ledger.engine.is_planned:
            self._last_loads = node_loads(ledger.engine)
        return self._last_loads

    def _health(self) -> Iterator[Metric]:
        service, health = self._service, self._service.health
        yield _gauge("leader", "1 while this daemon schedules.", service.ledger is not None)
        yield _gauge("bus_connected", "1 while subscribed to requests.", health.bus.problem is None)
        problems = GaugeMetricFamily(
            "lightloom_bus_problem", "1 while the status names it.", labels=["cause"]
        )
        for cause in typing.get_args(Cause):
            problems.add_metric([cause], cause in service.bus.notices.standing)
        yield problems
        yield _gauge("store_available", "1 while the store works.", health.store.problem is None)
        yield _gauge("switch_reachable", "1 while any switch answers.", health.switch.problem is None)
        has_failed = bool(service.ledger and service.ledger.policy_problem)
        yield _gauge("policy_failed", "1 while hdf stands in for a policy that has failed.", has_failed)
        yield _gauge("loop_stale", "1 while /healthz fails.", not service.is_alive())
        yield _gauge("tick_seconds", "The configured tick.", float(service.config.network.tick_seconds))
        yield _gauge("config_last_reload_successful", "0 after a bad reload.", health.reload_problem is None)
        yield _counter("adapter_errors", "Switch calls that failed or were refused.", health.switch.errors)
        yield _counter("store_errors", "Failures of the store.", health.store.errors)
        yield _counters("config_reloads", "Config reloads.", "result", ("success", "failure"), health.reloads)
        info = GaugeMetricFamily("lightloom_build_info", "Always 1.", labels=["version", "policy"])
        policy = service.config.scheduler.policy
        info.add_metric([self._version, policy if policy in POLICY_NAMES else "own"], 1)
        yield info


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"lightloom_{name}", meaning, value)


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"lightloom_{name}", meaning, value)


def _counters(name: str, meaning: str, label: str, values: Iterable[str], counts: Counter[str]) -> Metric:
    family = CounterMetricFamily(f"lightloom_{name}", meaning, labels=[label])
    for value in values:
        family.add_metric([value], counts[value])
    return family


def _node_gauges(name: str, meaning: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"lightloom_{name}", meaning, labels=["node"])
    for node, value in values.items():
        family.add_metric([node], value)
    return family


def _histogram(name: str, meaning: str, histogram: Histogram) -> Metric:
    bounds = [*map(str, histogram.bounds), "+Inf"]
    buckets = list(zip(bounds, itertools.accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(f"lightloom_{name}", meaning, buckets, histogram.total)
