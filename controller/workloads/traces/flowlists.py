"""Reads the flow lists of packet simulators, which have no header: `src dst bytes start`, and ns-3's."""

import itertools
from collections.abc import Iterator

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.options import ReadOptions
from controller.workloads.text.headers import Layout, fixed_layout
from controller.workloads.text.lines import legend_line, legend_notice, words_by_line
from controller.workloads.text.numbers import is_number
from controller.workloads.text.stated_counts import is_count, promise_broken
from controller.workloads.trace import Trace
from controller.workloads.traces.rows import Record, Source, build_trace

_PLAIN = ("src", "dst", "bytes", "start")
# HPCC's simulator has the port, and ConWeave's, which was made from it, has not.
_NS3 = {
    6: ("src", "dst", "priority", "port", "bytes", "start"),
    5: ("src", "dst", "priority", "bytes", "start"),
}
_FIELDS = {"src": "src", "dst": "dst", "bytes": "size", "start": "release"}
_SAMPLE = 1000


def looks_like_flows(words: list[str]) -> bool:
    return len(words) == len(_PLAIN) and all(word[0].isdecimal() and is_number(word) for word in words[2:])


def looks_like_ns3(top: list[list[str]]) -> bool:
    """A count, and below it a row of more numbers than a plain flow has."""
    return any(
        len(count) == 1 and is_count(count[0]) and len(row) > len(_PLAIN) and all(map(is_number, row))
        for count, row in itertools.pairwise(top[:3])
    )


def read_flows(text: Text, options: ReadOptions) -> Trace:
    flows = _Flows(text, "a flow list")
    flows.check_count()
    layout = _layout(_PLAIN, options)
    if options.time_unit is None and "release" in layout.positions:
        # Opera's htsim counts whole nanoseconds, and the simulators built on ns-2 and ns-3 seconds.
        whole = all(words[-1].isdecimal() or not is_number(words[-1]) for _, words in flows)
        layout.units["release"] = "ns" if whole else "s"
        unit = "nanoseconds" if whole else "seconds"
        layout.notices.append(f"start times are read as {unit}; for another unit, give --time-unit")
    return flows.build(layout, "a flow needs four values: src dst bytes start", options)


def read_ns3(text: Text, options: ReadOptions) -> Trace:
    flows = _Flows(text, "an ns-3 flow list")
    flows.check_count(drop_surplus=True)
    sample = list(itertools.islice(flows, _SAMPLE))
    line, first = sample[0] if sample else (1, list(_NS3[6]))
    rows = [words for _, words in sample if len(words) == len(first) and all(map(is_number, words))]
    if len(first) not in _NS3 or (options.format is None and (doubt := _doubt(rows))):
        raise text.error(
            line,
            f"{doubt if len(first) in _NS3 else f'a flow of {len(first)} values is of no known format'}: "
            "number the columns, as in --column src=1 --column dst=2 --column size=4 --column release=5",
        )
    header = _NS3[len(first)]
    layout = _layout(header, options)
    layout.units["release"] = "s"
    return flows.build(layout, f"a flow needs {len(header)} values: {' '.join(header)}", options)


def _doubt(rows: list[list[str]]) -> str | None:
    """Other programs write a count and five or six numbers too, with another meaning."""
    if not rows:
        return None
    priorities = {words[2] for words in rows}
    if not priorities <= set("01234567") or (len(rows[0]) == 5 and len(priorities) > 1):
        return "the third value is no priority, so these may not be ns-3's flows (or give --format ns3)"
    if len(rows[0]) == 5:
        return None if all(words[3].isdecimal() for words in rows) else "the fourth value is no size"
    ends_later = all(is_count(words[4]) and _at_least(words[5], int(words[4])) for words in rows)
    if ends_later or 2 * sum(not words[4].isdecimal() for words in rows) > len(rows):
        return "this looks like src dst priority packets start end, so the sizes also need a --size-unit"
    if any(words[3].isdecimal() and _at_least(words[3], 2**16) for words in rows):
        return "the fourth value is no port, so these may not be ns-3's flows (or give --format ns3)"
    return None


def _at_least(word: str, least: int) -> bool:
    whole = word.partition(".")[0]
    return whole.isdecimal() and int(whole) >= least


def _layout(header: tuple[str, ...], options: ReadOptions) -> Layout:
    return fixed_layout(header, [_FIELDS.get(title, "") for title in header], options)


class _Flows:
    """The lines between a title or a count above, and a legend below."""

    def __init__(self, text: Text, name: str) -> None:
        self._text = text
        self._source = Source(name)
        self._count: tuple[int, int] | None = None
        self._above = 0
        self._most: int | None = None
        for line, words in itertools.islice(words_by_line(text), 2):
            if len(words) == 1 and is_count(words[0]) and not self._count:
                self._count = line, int(words[0])
            elif not self._above and not any(map(is_number, words)):
                self._source.notices.append(f"line {line} is a title, and is left out")
            else:
                break
            self._above += 1
        self._legend = legend_line(
            text,
            is_row=lambda line: sum(map(is_number, line.split())) >= 2,
            is_prose=lambda line: not any(map(is_number, line.split())),
        )
        if self._legend:
            self._source.notices.append(legend_notice(self._legend))

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.islice(words_by_line(self._text), self._above, None)
        rows = itertools.takewhile(lambda row: row[0] != self._legend, lines)
        return itertools.islice(rows, self._most)

    def check_count(self, *, drop_surplus: bool = False) -> None:
        if self._count is None:
            return
        (line, promised), found = self._count, sum(1 for _ in self)
        if promised != found:
            notice = promise_broken(line, promised, "flow", found)
            if drop_surplus and promised < found:
                self._most = promised
                notice += f"; as in ns-3, only the first {promised:,} are read"
            self._source.notices.append(notice)

    def build(self, layout: Layout, needs: str, options: ReadOptions) -> Trace:
        def records() -> Iterator[Record]:
            pick, wrong_width = layout.picker(), InputError(needs)
            for line, words in self:
                yield line, layout, pick(words) if len(words) == len(layout.header) else wrong_width

        return build_trace(self._text, records, options, self._source)
