"""The counts that a file states of itself, and the words for counts in messages."""

import re
from collections.abc import Iterable

_NOUNS = {
    "node": "nodes|vertices",
    "link": "links|edges|arcs",
    "row": "rows|flows|transfers|records|demands|pairs",
}
_NOUN = "|".join(f"(?P<{noun}>{spellings})" for noun, spellings in _NOUNS.items())
_COUNT = r"(?P<count>\d{1,9})"
_WORDED = [
    re.compile(rf"[\s,;]*+(?:and )?{order}", re.IGNORECASE | re.ASCII)
    for order in (
        rf"(?:(?:total|num(?:ber)?|no\.?|n)[ _]?(?:of[ _])?)?(?:{_NOUN})[\s:=,;]++{_COUNT}",
        rf"{_COUNT}\s++(?:{_NOUN})",
    )
]


def worded_counts(line: str) -> dict[str, int]:
    """By "node", "link" and "row", if the line is nothing but counts: "Nodes: 14", "# 14 nodes, 21 links"."""
    rest, counts = line[:200].strip("#%/ \t\n.,;"), {}
    while rest:
        if not (found := _WORDED[0].match(rest) or _WORDED[1].match(rest)):
            return {}
        counts[next(filter(found.group, _NOUNS))] = int(found["count"])
        rest = rest[found.end() :]
    return counts


def stated_rows(lines: Iterable[tuple[int, str]]) -> tuple[int, int] | None:
    """The last of these numbered lines that counts the rows below it, and its count."""
    stated = None
    for number, line in lines:
        bare = line.strip(" \t\n,;")
        if (count := int(bare) if is_count(bare) else worded_counts(line).get("row")) is not None:
            stated = number, count
    return stated


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_count(word: str) -> bool:
    return len(word) <= 9 and word.isascii() and word.isdecimal()


def promise_broken(line: int, promised: int, noun: str, found: int) -> str:
    return f"line {line} promises {counted(promised, noun)}; {found:,} follow{'s' if found == 1 else ''}"
