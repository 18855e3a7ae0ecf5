"""Reads a trace in any format."""

import itertools
from pathlib import Path

from controller.errors import InputError, quote, suggest
from controller.textfiles import Text, read_input
from controller.workloads.options import FIELDS, MAX_TRACE_BYTES, Format, ReadOptions
from controller.workloads.text.jsonvalues import looks_like_json
from controller.workloads.text.lines import words_by_line
from controller.workloads.trace import Trace
from controller.workloads.traces.coflows import looks_like_coflow, read_coflows
from controller.workloads.traces.csv import has_header, read_table
from controller.workloads.traces.flowlists import looks_like_flows, looks_like_ns3, read_flows, read_ns3
from controller.workloads.traces.htsim import looks_like_htsim, read_htsim
from controller.workloads.traces.jsonlines import read_json
from controller.workloads.traces.keyvalues import looks_like_key_values, read_key_values

__all__ = ["ReadOptions", "parse_trace", "read_trace"]

_READERS = {
    "csv": read_table,
    "jsonl": read_json,
    "coflow": read_coflows,
    "coflow-weighted": read_coflows,
    "flows": read_flows,
    "ns3": read_ns3,
    "htsim": read_htsim,
    "key-value": read_key_values,
}
_DEFAULTS = ReadOptions()


def read_trace(source: Path, options: ReadOptions = _DEFAULTS) -> Trace:
    """Read a file, or stdin for `-`. Raises `InputError`, which names the line, the column and the cause."""
    _check_fields(options)
    return _parse(read_input(source, max_bytes=MAX_TRACE_BYTES, encoding=options.encoding), options)


def parse_trace(text: Text, options: ReadOptions = _DEFAULTS) -> Trace:
    _check_fields(options)
    return _parse(text, options)


def _parse(text: Text, options: ReadOptions) -> Trace:
    trace_format = options.format or _detect(text, options)
    if options.columns and trace_format not in ("csv", "jsonl", "key-value"):
        raise InputError(f"--column needs --format csv or jsonl: the columns of {trace_format} are fixed")
    return _READERS[trace_format](text, options)


def _check_fields(options: ReadOptions) -> None:
    for flag, names in (("--column", options.columns), ("--constant", options.constants)):
        for name in names:
            if name not in FIELDS:
                raise InputError(
                    f"{flag}: {quote(name)} is none of {', '.join(FIELDS)}{suggest(name, FIELDS)}"
                )
    for name in options.columns.keys() & options.constants.keys():
        raise InputError(f"{name} has both a --column and a --constant")


def _detect(text: Text, options: ReadOptions) -> Format:
    if looks_like_json(text):
        return "jsonl"
    if "sndlib" in text.content[:300].casefold() and text.content.lstrip()[0] in "?<":
        raise InputError(f"{text.name} is an SNDlib network, and no trace: make one with generate --matrix")
    if looks_like_key_values(text) and not has_header(text, options):
        return "key-value"
    if options.columns or has_header(text, options):
        return "csv"
    # A title and lines of counts may come first.
    top = [words for _, words in itertools.islice(words_by_line(text), 6)]
    if any(map(looks_like_coflow, top[:3])):
        return "coflow"
    if any(map(looks_like_htsim, top)):
        return "htsim"
    if looks_like_ns3(top):
        return "ns3"
    return "flows" if any(map(looks_like_flows, top[:2])) else "csv"
