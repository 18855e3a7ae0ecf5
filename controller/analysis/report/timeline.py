"""Which circuit sat on which port, and when."""

from collections.abc import Sequence

from adapters import Circuit
from controller.analysis.report.axes import Axis, Scale
from controller.analysis.report.charts import GRID, svg, text, x_axis
from controller.analysis.report.markup import Markup, tag
from controller.analysis.simulation.scenario import Scenario

_WIDTH, _LEFT, _RIGHT = 1100, 120, 28
_ROW, _NODE_GAP = 17, 7
_LETTER_WIDTH = 6.2


def timeline(
    title: str,
    spans: Sequence[tuple[Circuit, int, int]],
    scenario: Scenario,
    time: Axis,
    ends: Sequence[float],
) -> Markup:
    """A row for each port. A bar has the name and the colour of the node at its far end."""
    nodes = sorted(
        (node for node, ports in scenario.degrees.items() if ports), key=lambda node: (len(node), node)
    )
    hues = {node: round(210 + 360 * place / len(nodes)) % 360 for place, node in enumerate(nodes)}
    across = Scale(time, ends, _LEFT, _WIDTH - _RIGHT)
    tops, bottom = {}, 4
    parts = []
    for node in nodes:
        tops[node], height = bottom, scenario.degrees[node] * _ROW
        bottom += height + _NODE_GAP
        parts += [
            text(_shortened(node, 15), _LEFT - 16, tops[node] + height / 2, "end"),
            tag(
                "rect",
                x=_LEFT - 10,
                y=tops[node],
                width=5,
                height=height - 1,
                fill=f"hsl({hues[node]} 60% 62%)",
            ),
            tag("path", d=f"M{_LEFT} {bottom - 4}H{_WIDTH - _RIGHT}", stroke=GRID),
        ]
    parts += x_axis(time, across, 0, bottom)

    for circuit, first, stop in spans:
        start, end = scenario.start_of(first), scenario.start_of(stop)
        left, lit = across(start), across(min(end, start + float(scenario.reconfig_delay_seconds)))
        width = round(max(across(end) - left - 1, 0.6), 1)
        hint = tag("title", f"{circuit.a} and {circuit.b}: {time.show(start)} to {time.show(end)}")
        for (node, port), peer in zip(circuit.ports, (circuit.b, circuit.a), strict=True):
            top = tops[node] + port * _ROW
            box = {"x": left, "y": top, "height": _ROW - 1}
            bar = [hint, tag("rect", **box, width=width, rx=2, fill=f"hsl({hues[peer]} 60% 80%)")]
            if lit > left:
                bar.append(tag("rect", **box, width=round(min(lit - left, width), 1), opacity=0.3))
            if width >= len(peer) * _LETTER_WIDTH + 3:
                bar.append(text(peer, left + width / 2, top + _ROW / 2 - 1, font_size=10))
            parts.append(tag("g", *bar))
    return svg(title, _WIDTH, bottom + 46, *parts)


def _shortened(name: str, letters: int) -> str:
    return name if len(name) <= letters else f"{name[: letters - 1]}\N{HORIZONTAL ELLIPSIS}"
