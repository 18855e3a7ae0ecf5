"""Reads the flow lists of packet simulators: `src dst bytes start`, with no header."""

import itertools
from collections.abc import Iterator

from controller.errors import InputError
from controller.textfiles import Text
from controller.workloads.columns import Layout
from controller.workloads.numbers import is_number
from controller.workloads.options import ReadOptions
from controller.workloads.records import Record, build_trace
from controller.workloads.tables import is_remark
from controller.workloads.trace import Trace

_HEADER = ("src", "dst", "bytes", "start")


def looks_like_flows(words: list[str]) -> bool:
    return len(words) == len(_HEADER) and all(word[0].isdecimal() and is_number(word) for word in words[2:])


def words_by_line(text: Text) -> Iterator[tuple[int, list[str]]]:
    """The lines that hold something, with their numbers."""
    for number, line in enumerate(text.lines(), 1):
        if (words := line.split()) and not is_remark(line):
            yield number, words


def read_flows(text: Text, options: ReadOptions) -> Trace:
    positions = {name: [at] for at, name in enumerate(("src", "dst", "size", "release"))}
    kept = {name: group for name, group in positions.items() if name not in options.constants}
    layout = Layout(_HEADER, dict(options.constants), kept)
    first_line, words = next(words_by_line(text), (0, []))
    titled = bool(words) and not any(map(is_number, words))
    if titled:
        layout.notices.append(f"line {first_line} is a title, and is left out")

    def flows() -> Iterator[tuple[int, list[str]]]:
        return itertools.islice(words_by_line(text), titled, None)

    def records() -> Iterator[Record]:
        pick = layout.picker()
        wrong_width = InputError("a flow needs four values: src dst bytes start")
        for line, words in flows():
            yield line, layout, pick(words) if len(words) == len(_HEADER) else wrong_width

    if options.time_unit is None and "release" in kept:
        # htsim counts whole nanoseconds, and the simulators built on ns-2 and ns-3 seconds.
        whole = all(words[-1].isdecimal() or not is_number(words[-1]) for _, words in flows())
        layout.units["release"] = "ns" if whole else "s"
        unit = "nanoseconds" if whole else "seconds"
        layout.notices.append(f"start times are read as {unit}; for another unit, give --time-unit")
    return build_trace(text, records, options)
