"""The report's tables of nodes and of links."""

from collections.abc import Iterable, Mapping, Sequence

from controller.analysis.report.fibres import relief
from controller.analysis.report.markup import Markup, tag
from controller.analysis.report.nodes import NodeUse
from controller.analysis.report.recorder import Record
from controller.analysis.studies.study import Comparison, Study
from controller.analysis.studies.table_text import format_number, format_time
from controller.units import format_size

_LISTED, _LISTED_IN_A_SWEEP = 200, 20
_LARGE_SHARE, _NEARLY_ALL = 0.05, 0.9
_RELAYED = " Relayed, in pink, is the share of the carried bytes that took a path of several links."


def network_panels(
    study: Study, comparison: Comparison, policy: str, record: Record
) -> tuple[Markup, Markup]:
    most = _LISTED_IN_A_SWEEP if study.sweep else _LISTED
    relays = any(link.relayed_bytes for link in record.links)
    nodes = _nodes(study, comparison, policy, record, most, relays)
    if record.fibres:
        nodes = Markup(_fibres(comparison, policy, record, most) + nodes)
    return nodes, _links(study, policy, record, most, relays)


def _fibres(comparison: Comparison, policy: str, record: Record, most: int) -> Markup:
    lines = (
        [
            _ends(fibre.a, fibre.b),
            _percent(fibre.waiting_share),
            *_fullness(fibre.load, 0, False),
            _percent(fibre.full_share),
            f"{fibre.channels:,}",
        ]
        for fibre in record.fibres[:most]
    )
    note = (
        "Load is the share of a fibre's channels that were at work, and full is the share of the time in "
        "which all were. Each wait counts mostly at the most crowded of a transfer's two ends and the fibres "
        "of its shortest route. The order is an estimate: to measure a gain, add channels and simulate again."
    )
    if (fabric := comparison.scenario.network.fabric) and fabric.wavelengths:
        note += " A further wavelength helps little until the neighbouring fibres have it too."
    return _panel(
        "Which fibre or port should be added next?",
        tag("p", _next_part(policy, record, comparison.scenario.degrees), class_="verdict"),
        _table(["fibre", "waiting", "load", "full", "channels"], lines),
        tag("p", note + _left_off(len(record.fibres), most, "fibres"), class_="note"),
    )


def _next_part(policy: str, record: Record, degrees: Mapping[str, int]) -> str:
    fibre, node = record.fibres[0], record.nodes[0]
    if not fibre.waiting_share and not node.waiting_share:
        return f"Under {policy}, every transfer completes in its first tick, so neither would help."
    share = sum(each.waiting_share for each in record.fibres)
    channel, port = f"a channel between {fibre.a} and {fibre.b}", f"a port at node {node.name}"
    is_fibre = relief(fibre.waiting_share, fibre.channels) > relief(node.waiting_share, degrees[node.name])
    return (
        f"Under {policy}, add {channel if is_fibre else port} first. "
        f"The fibres cause about {_percent(share)} of the waiting, and the ports the rest."
    )


def _ends(a: str, b: str, remark: str = "") -> Markup:
    return tag("span", tag("bdi", a), " \N{EN DASH} ", tag("bdi", b), remark)


def _nodes(
    study: Study, comparison: Comparison, policy: str, record: Record, most: int, relays: bool
) -> Markup:
    titles = ["node", "waiting", "load", *["relayed"] * relays, "mean flow time", "transfers", "ports"]
    lines = (
        [
            node.name,
            _percent(node.waiting_share),
            *_fullness(node.load, node.relayed_load, relays),
            "" if node.mean_flow_time is None else format_time(node.mean_flow_time, study.slots),
            f"{node.transfers:,}",
            f"{comparison.scenario.degrees[node.name]:,}",
        ]
        for node in record.nodes[:most]
    )
    note = (
        "Load is the share of a node's capacity that was used. Waiting is its share of the weighted time "
        "that transfers took beyond their first tick, where each wait counts mostly at the more crowded end. "
        "The order is an estimate: to measure the gain, raise the node's degree and simulate again."
    )
    return _panel(
        "Where should the next port go?",
        tag("p", _next_port(policy, record), class_="verdict"),
        _table(titles, lines),
        tag("p", note + _RELAYED * relays + _left_off(len(record.nodes), most, "nodes"), class_="note"),
    )


def _next_port(policy: str, record: Record) -> str:
    nodes, first = record.nodes, record.nodes[0]
    if not first.waiting_share and not record.fibres:
        return f"Under {policy}, every transfer completes in its first tick, so another port would not help."
    if partner := _as_full_partner(record):
        return (
            f"Under {policy}, nodes {first.name} and {partner.name} mostly send to each other and are "
            "equally busy, so a port at one alone gains little. Add one at each."
        )
    is_spread = max(node.waiting_share for node in nodes) < _LARGE_SHARE
    return (
        f"Under {policy}, it should help most at node {first.name}, which has a load of "
        f"{_percent(first.load)} and causes about {_percent(first.waiting_share)} of the waiting."
    ) + " The waiting is spread over many nodes, so one port will change little." * is_spread


def _as_full_partner(record: Record) -> NodeUse | None:
    """The node at the other end of most of the first one's bytes, if it has no more room itself."""
    first = record.nodes[0]
    own = [link for link in record.links if first.name in (link.a, link.b)]
    total_bytes = sum(link.used_bytes for link in own)
    ends = {end for link in own if link.used_bytes > _NEARLY_ALL * total_bytes for end in (link.a, link.b)}
    partners = (node for node in record.nodes[1:] if node.name in ends)
    return next((node for node in partners if node.load >= _NEARLY_ALL * first.load), None)


def _links(study: Study, policy: str, record: Record, most: int, relays: bool) -> Markup:
    titles = ["link", "full", *["relayed"] * relays, "carried", "circuits"]
    lines = (
        [
            _ends(link.a, link.b, " (fixed)" * link.is_fixed),
            *_fullness(
                link.used_bytes / link.capacity_bytes, link.relayed_bytes / link.capacity_bytes, relays
            ),
            format_number(link.used_bytes) if study.slots else format_size(link.used_bytes),
            f"{link.circuits:,}",
        ]
        for link in record.links[:most]
    )
    note = (
        "A link is all that joins two nodes. Full is the share of its capacity that was used while it "
        "existed, and circuits counts those set up. Fixed links come first, then those that carried most."
    )
    return _panel(
        f"Links under {policy}",
        _table(titles, lines),
        tag("p", note + _RELAYED * relays + _left_off(len(record.links), most, "links"), class_="note"),
    )


def _fullness(share: float, relayed_share: float, relays: bool) -> list[str]:
    parts = (
        tag("b", class_=kind, style=f"width:{width:.1%}")
        for kind, width in (("relayed", relayed_share), ("direct", share - relayed_share))
        if width > 0
    )
    bar = tag("span", tag("span", *parts, class_="bar"), _percent(share), class_="meter")
    return [bar, *[_percent(relayed_share / share) if share else ""] * relays]


def _percent(share: float) -> str:
    return "<1%" if 0 < share <= 0.005 else f"{share:.0%}"


def _left_off(count: int, most: int, things: str) -> str:
    return f" These are the first {most} of {count:,} {things}." if count > most else ""


def _table(titles: Sequence[str], lines: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", title) for title in titles)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in line)) for line in lines))
    return tag("div", tag("table", head, body), class_="scrolls list", tabindex=0)


def _panel(title: str, *parts: Markup) -> Markup:
    return tag("section", tag("h3", title), *parts, class_="panel")
