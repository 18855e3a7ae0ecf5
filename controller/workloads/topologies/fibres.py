"""Takes a map's links for fibres, and finds their lengths."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from adapters.distance import great_circle_km
from controller.config.schema import NodeConfig
from controller.errors import InputError
from controller.workloads.text.numbers import Numbers
from controller.workloads.text.stated_counts import counted

if TYPE_CHECKING:
    from controller.workloads.topologies.reading import Link, Topology

_KM = {"km": 1.0, "m": 0.001, "mi": 1.609344, "miles": 1.609344}
_UNIT = "|".join(_KM)
_TITLE = re.compile(
    rf"km|(?:link|fib(?:re|er))?[ _]?(?:length|distance|dist)[ _]?(?:in )?[(\[]?({_UNIT})?[)\]]?"
)
_VALUE = re.compile(rf"([\d.,e+]{{1,30}}) ?({_UNIT})?")


class MapFibre(NamedTuple):
    a: int
    b: int
    """These two are places among the nodes."""
    links: int
    """How many parallel ones it stands for."""
    km: float | None


def map_fibres(topology: "Topology") -> tuple[list[MapFibre], list[str]]:
    """One for each pair of nodes that has links, and notices."""
    nodes, parallel = list(topology.nodes.values()), defaultdict[frozenset[int], list["Link"]](list)
    for link in topology.links:
        parallel[frozenset((link.a, link.b))].append(link)
    fibres, stated, bare = [], 0, 0
    for links in parallel.values():
        attributes = [edge.attributes for link in links for edge in link.edges]
        km = max((each for each in map(_stated_km, attributes) if each is not None), default=None)
        stated += km is not None
        bare += km is None and any(_TITLE.fullmatch(key) and each[key] for each in attributes for key in each)
        a, b = links[0].a, links[0].b
        fibres.append(MapFibre(a, b, len(links), _direct_km(nodes[a], nodes[b]) if km is None else km))
    unknown = sum(fibre.km is None for fibre in fibres)
    parts = (
        (stated, "with a length from the map"),
        (len(fibres) - stated - unknown, "as long as the great circle, though real ones are longer"),
        (unknown, "with no length, which max_km takes for 0"),
    )
    notices = [f"{counted(len(fibres), 'fibre')}: " + "; ".join(f"{n:,} {what}" for n, what in parts if n)]
    if bare:
        notices.append(f"{counted(bare, 'length')} left out, for want of a number with a unit such as km")
    if merged := sum(fibre.links > 1 for fibre in fibres):
        notices.append(f"{counted(merged, 'fibre')} with the channels of several parallel links")
    return fibres, notices


def _direct_km(one: NodeConfig, other: NodeConfig) -> float | None:
    if one.latitude is None or one.longitude is None or other.latitude is None or other.longitude is None:
        return None
    return round(great_circle_km((one.latitude, one.longitude), (other.latitude, other.longitude)), 1)


def _stated_km(attributes: Mapping[str, str]) -> float | None:
    """A bare number is not used, since maps differ in their units."""
    for key, cell in attributes.items():
        if (title := _TITLE.fullmatch(key)) and (value := _VALUE.fullmatch(cell.strip().casefold())):
            unit = value[2] or title[1] or attributes.get(f"{key}_units", key).strip().casefold()
            with contextlib.suppress(InputError, KeyError):
                if (km := float(Numbers().number(value[1])) * _KM[unit]) <= 10**6:
                    return round(km, 3)
    return None
