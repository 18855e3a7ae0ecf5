"""Numbers with decimal commas and thousands separators, as spreadsheets write them."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property

from controller.errors import InputError, quote
from controller.workloads.options import DecimalMark

_PLAIN = re.compile(r"(?![1-9]\d{0,2}\.\d{3}$)\d{1,30}(?:\.\d{1,30})?", re.ASCII)
_QUANTITY = re.compile(r"([+-]?)([.,]?\d(?:[\d.,' _]*\d)?\.?)([eE][+-]?\d{1,3})? ?([^\W\d]+|%)?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_SPELLINGS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' _]\d{{2,3}})*[{other}' _]\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")


class JsonNumber(str):
    """Digits whose point can only be a decimal point."""


class Numbers:
    """Reads the numbers of one file. One that is ambiguous, such as 1,234, is settled by the others."""

    def __init__(
        self,
        cells: Callable[[], Iterable[str]] = tuple,
        decimal: DecimalMark | None = None,
        *,
        semicolons: bool = False,
    ) -> None:
        self._cells = cells
        self._decimal = decimal
        self._semicolons = semicolons

    def quantity(self, cell: str, *, whole: bool = False) -> tuple[Decimal, str]:
        """The number and the unit after it. `whole` says that a number with no unit counts something."""
        if _PLAIN.fullmatch(cell):
            return Decimal(cell), ""
        match = _match(cell)
        if match:
            sign, digits, exponent, unit = match.groups("")
            marks = ".,"
            if _AMBIGUOUS.fullmatch(digits) and not exponent and not isinstance(cell, JsonNumber):
                marks = self._mark or self._usual_mark(cell, digits[-4], whole and not unit)
            for mark in marks:
                if parts := _SPELLINGS[mark].fullmatch(digits):
                    units = re.sub(r"\D", "", parts[1])
                    return Decimal(f"{sign}{units}.{parts[2] or 0}{exponent}"), unit
        raise InputError(f"{quote(cell)} is not a number")

    def number(self, cell: str) -> Decimal:
        value, unit = self.quantity(cell)
        if unit:
            raise InputError(f"{quote(cell)} is not a number")
        return value

    @cached_property
    def _mark(self) -> str | None:
        if self._decimal:
            return "." if self._decimal == "point" else ","
        marks = set(itertools.islice(filter(None, map(_proven_mark, self._cells())), 1000))
        return marks.pop() if len(marks) == 1 else None

    def _usual_mark(self, cell: str, separator: str, whole: bool) -> str:
        # Semicolons between cells come from the countries that write 1.234 for a thousand and more.
        if self._semicolons and whole and separator == ".":
            return ","
        if not self._semicolons and (separator == ",") == whole:
            return "."
        raise InputError(
            f"{quote(cell)} is ambiguous, as {separator!r} may mark decimals or thousands: "
            "give --decimal point or --decimal comma"
        )


def is_number(cell: str) -> bool:
    """Whether `cell` looks like a number, with or without a unit."""
    return _match(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 100:
        return None
    return _QUANTITY.fullmatch(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip())


def _proven_mark(cell: str) -> str | None:
    match = _match(cell) if "." in cell or "," in cell else None
    if match is None:
        return None
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(match[2])]
    return marks[0] if len(marks) == 1 else None
