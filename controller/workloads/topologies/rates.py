"""Finds a link's rate among the values that a map has for it."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction

from controller.errors import InputError
from controller.units import parse_rate

_UNIT = r"(?:[kmgt]i?)?(?:bps|b/s|bits?(?:/s)?)"
_WITH_UNIT = re.compile(rf"[\d.,e+]{{1,30}} ?{_UNIT}", re.IGNORECASE)
_TITLE = re.compile(
    rf"(?:link|data|bit)?[ _]?(?:rate|speed|capacity|bandwidth|bw)[ _]?(?:in )?[(\[]?({_UNIT})?[)\]]?",
    re.IGNORECASE,
)
_SONET = re.compile(r"(OC|STM)[- ]?([1-9]\d{0,3})c?", re.IGNORECASE | re.ASCII)
_SONET_BITS_PER_SECOND = {"oc": 51_840_000, "stm": 155_520_000}


def link_rate(attributes: Mapping[str, str], unit: str | None) -> Fraction | None:
    """In bit/s. `unit` is for a bare number, which is otherwise not used: maps differ in their units."""
    for spelling in _spellings(attributes, unit):
        with contextlib.suppress(InputError):
            return parse_rate(spelling)
    return None


def _spellings(attributes: Mapping[str, str], unit: str | None) -> Iterator[str]:
    """The most trustworthy comes first."""
    yield attributes.get("linkspeedraw", "")  # the Topology Zoo's, in bit/s
    for key, value in attributes.items():
        if title := _TITLE.fullmatch(key):
            if re.search(r"[a-z]$", value, re.IGNORECASE):
                yield value
            elif own_unit := title[1] or attributes.get(f"{key}units") or unit:
                yield f"{value} {own_unit}"
    for value in attributes.values():
        if _WITH_UNIT.fullmatch(value):
            yield value
        elif sonet := _SONET.fullmatch(value):
            yield str(_SONET_BITS_PER_SECOND[sonet[1].casefold()] * int(sonet[2]))
