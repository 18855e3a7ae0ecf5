"""The Prometheus metrics of each switch. Fibres count under their switches, as no label holds a pair."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.service.http.fabric_states import fibre_states
from controller.service.leader import Service
from controller.service.switches.switch import Switch


def switch_metrics(service: Service) -> Iterator[Metric]:
    def family(
        kind: type[GaugeMetricFamily | CounterMetricFamily],
        name: str,
        meaning: str,
        figure: Callable[[Switch], float],
    ) -> Metric:
        metric = kind(f"lightloom_switch_{name}", meaning, labels=["switch"])
        for switch in service.switches.switches.values():
            metric.add_metric([switch.name or "switch"], figure(switch))
        return metric

    gauge, counter, fibres = GaugeMetricFamily, CounterMetricFamily, fibre_states(service)
    fullest: defaultdict[str, float] = defaultdict(float)
    for fibre in fibres:
        for end in (fibre.a, fibre.b):
            fullest[end] = max(fullest[end], fibre.used / fibre.channels)
    leads = service.ledger is not None
    yield family(gauge, "up", "1 while the switch is in use.", lambda each: leads and each.is_up)
    yield family(
        gauge,
        "circuits",
        "Circuits that cross it.",
        lambda each: len(each.seen) if leads and each.is_up else 0,
    )
    yield family(
        gauge,
        "fullest_fibre_ratio",
        "Share of its fullest fibre's channels in use.",
        lambda each: fullest[each.name],
    )
    yield family(counter, "errors", "Calls that failed or were refused.", lambda each: each.health.errors)
    yield family(counter, "changes", "Changes that it has answered.", lambda each: each.health.changes)
    yield family(
        counter,
        "change_seconds",
        "Time spent on those, with reading back.",
        lambda each: each.health.change_seconds,
    )
    yield family(
        counter,
        "unconfirmed_ticks",
        "Ticks at whose end it had not shown its circuits.",
        lambda each: each.health.unconfirmed_ticks,
    )
    yield gauge(
        "lightloom_dead_channels",
        "Channels of fibres that failed and have not worked since.",
        sum(len(fibre.dead) for fibre in fibres),
    )
