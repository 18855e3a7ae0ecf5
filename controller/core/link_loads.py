"""Says where the open tick's bytes go: the paths of a transfer, and the load of each link."""

from typing import NamedTuple

import cython  # noqa: F401 (has this module compiled)
import numpy as np
from numpy.typing import NDArray

from controller.core.allocation import Allocation
from controller.core.arrays.columns import Floats, as_array, new_floats
from controller.core.fabric.links import Links
from controller.core.routing.paths import Paths
from controller.core.transfers.table import Transfers

Path = tuple[tuple[str, ...], int]
"""Its nodes from the source to the destination, and the bytes that take it."""


class LinkLoads(NamedTuple):
    """An entry for each pair whose circuits and fixed link carry anything. Duplex links count both ways."""

    a: NDArray[np.int32]
    b: NDArray[np.int32]
    """These two are the numbers of `Network.node_numbers`."""
    capacity_bytes: NDArray[np.float64]
    used_bytes: NDArray[np.float64]
    relayed_bytes: NDArray[np.float64]
    """The part of `used_bytes` that is on paths of several links."""


def named_paths(allocation: Allocation, row: int, parts: list[tuple[list[int], int]]) -> list[Path]:
    """A transfer's direct link, if it uses it, and then its `parts`."""
    table: Transfers = allocation.backlog.transfers
    names = allocation.ports.names
    paths = [(tuple([names[node] for node in nodes]), size_bytes) for nodes, size_bytes in parts]
    if direct_bytes := table.granted_bytes[row] - sum([size_bytes for _, size_bytes in parts]):
        paths.insert(0, ((table.node_names[table.src[row]], table.node_names[table.dst[row]]), direct_bytes))
    return paths


def link_loads(allocation: Allocation) -> LinkLoads:
    links: Links = allocation.links
    paths: Paths = allocation.routing.paths
    table: Transfers = allocation.backlog.transfers
    if not allocation.backlog.relays:
        links.survey(allocation.tick)
    direct: Floats = new_floats(links.count + 1)
    relayed: Floats = new_floats(links.count + 1)
    for index in range(allocation.grants.taken.count):
        row: int = allocation.grants.taken.items[index]
        direct[links.of(table.lane[row] >> links.flip)] += float(table.granted_bytes[row])
    for part in range(paths.count):
        size_bytes: float = float(paths.live_bytes(part, table))
        direct[links.of(table.lane[paths.row[part]] >> links.flip)] -= size_bytes
        for hop in range(paths.hops[part]):
            relayed[paths.arc(part, hop, links) >> 1] += size_bytes
    pairs = as_array(links.pair)[1 : links.count + 1]
    return LinkLoads(
        as_array(allocation.pairs.a)[pairs],
        as_array(allocation.pairs.b)[pairs],
        as_array(links.capacity_bytes)[1 : links.count + 1] * float(allocation.backlog.ways),
        (as_array(direct) + as_array(relayed))[1:],
        as_array(relayed)[1:],
    )
