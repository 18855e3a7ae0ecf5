"""Tells the lines of a file that hold data from comments, totals and legends."""

import csv
import re
from collections.abc import Callable, Iterator

from controller.textfiles import Text

# A spreadsheet's error values start like a comment, but stand where data should.
_REMARK = re.compile(r"\s*+(?:#(?!N/A|[A-Z/0]+[!?])|//|```)")
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_LEGEND_CHARACTERS = 16384


def is_remark(line: str) -> bool:
    """A comment, or the fence around text that was copied from Markdown."""
    return _REMARK.match(line) is not None


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(cell.strip()) is not None


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, or none if it is not CSV."""
    try:
        return next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def words_by_line(text: Text) -> Iterator[tuple[int, list[str]]]:
    """The lines that hold something, with their numbers."""
    for number, line in enumerate(text.lines(), 1):
        if (words := line.split()) and not is_remark(line):
            yield number, words


def legend_line(text: Text, is_row: Callable[[str], bool], is_prose: Callable[[str], bool]) -> int | None:
    """Where the notes below the last row begin, if there are any."""
    below: list[str] = []
    for line in reversed(text.content[-_LEGEND_CHARACTERS:].split("\n")):
        if not is_remark(line) and is_row(line):
            break
        below.append(line)
    else:
        return None
    below.reverse()
    filled = [at for at, line in enumerate(below) if line.strip() and not is_remark(line)]
    if not filled or not is_prose(below[filled[0]]) or "".join(below).count('"') % 2:
        return None
    # A word or two right under the rows is more likely a row that was cut short.
    if filled == [0] and len(below[0].split()) < 3:
        return None
    return text.content.count("\n") + 2 - len(below) + filled[0]


def legend_notice(line: int) -> str:
    return f"the text from line {line} on is taken for a legend, and is left out"
