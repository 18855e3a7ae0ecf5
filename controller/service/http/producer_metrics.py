"""The metrics of producers, of drains and of the HTTP API."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.config.schema import EVERYBODY_ELSE
from controller.protocol.operations import PARTS
from controller.service.health import OTHER_PRODUCERS, producer_label
from controller.service.leader import Service
from controller.service.ledger.accounts import quota_ratio

_STATUSES = (200, 307, 400, 401, 403, 404, 413, 429, 500, 503)


def producer_metrics(service: Service) -> Iterator[Metric]:
    config, ledger, counts = service.config, service.ledger, service.health.producer_counts
    labels = list(
        dict.fromkeys([*(name for name in config.producers if name != EVERYBODY_ELSE), OTHER_PRODUCERS])
    )
    transfers, size_bytes, backlog = Counter[str](), Counter[str](), Counter[str]()
    quotas = dict.fromkeys(labels, 0.0)
    if ledger is not None:
        for name, count, size in ledger.quotas.unfinished():
            transfers[label := producer_label(config, name)] += count
            size_bytes[label] += size
            quotas[label] = max(quotas[label], quota_ratio(config, name, count, size))
        for name, count in zip(ledger.shares.names, ledger.engine.queued_by_producer(), strict=False):
            backlog[producer_label(config, name)] += count
    gauge_values: list[tuple[str, str, Mapping[str, float]]] = [
        ("share", "Its configured share.", {name: config.producer(name).share for name in labels}),
        ("unfinished_transfers", "Its unfinished transfers.", transfers),
        ("unfinished_bytes", "The whole size of its unfinished transfers.", size_bytes),
        ("backlog_transfers", "Its transfers that may run.", backlog),
        ("quota_ratio", "How much it uses of the nearer of its limits.", quotas),
    ]
    for name, meaning, values in gauge_values:
        gauges = GaugeMetricFamily(f"lightloom_producer_{name}", meaning, labels=["producer"])
        for label in labels:
            gauges.add_metric([label], values[label])
        yield gauges
    granted = CounterMetricFamily(
        "lightloom_producer_granted_bytes", "Bytes it was allowed to move.", labels=["producer"]
    )
    ended = CounterMetricFamily(
        "lightloom_producer_transfers", "Its transfers by ending.", labels=["producer", "outcome"]
    )
    for label in labels:
        granted.add_metric([label], counts[label, "granted_bytes"])
        for outcome in ("completed", "failed", "cancelled"):
            ended.add_metric([label, outcome], counts[label, outcome])
    yield from (granted, ended)


def drain_metrics(service: Service) -> Iterator[Metric]:
    family = GaugeMetricFamily(
        "lightloom_drained_seconds", "How long it has been drained.", labels=["kind", "name"]
    )
    drains = service.ledger.drains.standing.values() if service.ledger else ()
    # No label holds a pair, so a fibre counts under each of its switches, where the oldest drain stands.
    newest_first = sorted(drains, key=lambda each: -each.since)
    for labels, since in {
        (each.kind, name): each.since for each in newest_first for name in each.names
    }.items():
        family.add_metric(labels, max(0.0, service.world.wall_clock() - since))
    yield family
    counts = GaugeMetricFamily("lightloom_drains", "Parts that are drained.", labels=["kind"])
    for kind in PARTS:
        counts.add_metric([kind], sum(each.kind == kind for each in drains))
    yield counts


def api_metrics(service: Service) -> Iterator[Metric]:
    calls = service.health.api_calls
    family = CounterMetricFamily("lightloom_api_calls", "Calls to the HTTP API.", labels=["status"])
    for status in sorted({*_STATUSES, *calls}):
        family.add_metric([str(status)], calls[status])
    yield family
