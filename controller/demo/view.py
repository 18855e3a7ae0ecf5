"""The demo in a terminal."""

from collections import defaultdict, deque
from collections.abc import Iterable

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from controller.replay import Tally
from controller.service.http.overview import State
from controller.units import format_duration, format_rate, format_size
from controller.workloads.text.stated_counts import counted

_BARS = " ▁▂▃▄▅▆▇█"
_CHART_WIDTH = 36


class View:
    def __init__(self, total: int) -> None:
        self._total = total
        self._backlogs: deque[float] = deque(maxlen=_CHART_WIDTH)
        self._means: deque[float] = deque(maxlen=_CHART_WIDTH)

    def render(self, state: State, tally: Tally) -> RenderableType:
        self._backlogs.append(state.backlog.bytes)
        self._means.append(tally.mean_flow_time or 0)
        title = Text.assemble(
            (f"tick {state.tick}", "bold"),
            f"  {state.policy}, {format_duration(state.tick_seconds)} a tick, ",
            f"circuits of {format_rate(state.link_bits_per_second)}",
        )
        return Group(title, _nodes(state), self._figures(state, tally))

    def line(self, state: State, tally: Tally) -> str:
        """For output that is not a terminal."""
        return (
            f"tick {state.tick}: {counted(len(state.circuits), 'circuit')}, backlog {_backlog(state)}, "
            f"{tally.completed:,} of {self._total:,} completed, flow time {_flow_times(tally)}"
        )

    def _figures(self, state: State, tally: Tally) -> Table:
        done = _CHART_WIDTH * tally.completed // self._total
        grid = Table.grid(padding=(0, 2))
        grid.add_row("backlog", _chart(self._backlogs, "yellow"), _backlog(state))
        grid.add_row("flow time", _chart(self._means, "cyan"), _flow_times(tally))
        bar = Text.assemble(("━" * done, "green"), ("─" * (_CHART_WIDTH - done), "dim"))
        grid.add_row("completed", bar, f"{tally.completed:,} of {self._total:,}")
        return grid


def _nodes(state: State) -> Table:
    peers = defaultdict(list)
    for position, circuit in sorted(enumerate(state.circuits), key=lambda each: each[1]):
        style = "dim" if position in state.idle_circuits else "green"
        peers[circuit.a].append(Text(circuit.b, style))
        peers[circuit.b].append(Text(circuit.a, style))
    table = Table("node", "ports", "circuits to (dim: lit but idle)", box=box.SIMPLE_HEAD, pad_edge=False)
    table.columns[2].min_width = 48
    for node in state.nodes:
        table.add_row(
            node.name, "●" * node.used + "○" * (node.degree - node.used), Text("  ").join(peers[node.name])
        )
    return table


def _chart(values: Iterable[float], style: str) -> Text:
    top = max(values) or 1
    return Text(
        "".join(_BARS[round(value / top * (len(_BARS) - 1))] for value in values).ljust(_CHART_WIDTH), style
    )


def _backlog(state: State) -> str:
    return f"{counted(state.backlog.transfers, 'transfer')}, {format_size(state.backlog.bytes)}"


def _flow_times(tally: Tally) -> str:
    if tally.mean_flow_time is None:
        return "not known yet"
    return f"mean {format_duration(tally.mean_flow_time)}, longest {format_duration(tally.max_flow_time)}"
