"""Cabling that is valid, but is probably not what was meant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from controller.config.schema import Config
from controller.core.fabric.cabling import Fabric
from controller.errors import suggest

_NAMED = 5


def cabling_warnings(config: Config) -> Iterator[str]:
    network = config.network
    if not config.fibres:
        for key, is_set in (("max_km", network.max_km is not None), ("wavelengths", network.wavelengths)):
            if is_set:
                yield f"network.{key} does nothing, as there are no [[fibres]]"
    nowhere = [name for name, node in config.nodes.items() if node.latitude is None]
    if nowhere and network.round_trip == "distance" and not config.fibre_km():
        yield f"these nodes have no coordinates, so their round trips count as 0: {_some(nowhere)}"
    if fabric := config.fabric():
        yield from _of_fibres(config)
        yield from _of_ports(config, fabric)
        yield from _of_pairs(fabric)


def _of_fibres(config: Config) -> Iterator[str]:
    most_km = config.network.max_km
    lengths_count = most_km is not None or (config.network.round_trip == "distance" and config.fibre_km())
    if lengths_count and (
        unmeasured := [f"{each.a} to {each.b}" for each in config.fibres if each.km is None]
    ):
        yield f"these fibres have no km, so they count as 0 km long: {_some(unmeasured)}"
    too_long = [each for each in config.fibres if most_km is not None and (each.km or 0) > most_km]
    if too_long:
        names = [f"{each.a} to {each.b}" for each in too_long]
        yield f"these fibres are longer than network.max_km, so they carry nothing: {_some(names)}"


def _of_ports(config: Config, fabric: Fabric) -> Iterator[str]:
    nodes_at = defaultdict(list)
    for node, switches in fabric.switches_of.items():
        for switch in switches:
            nodes_at[switch].append(node)
    if idle := [each for each in fabric.switches if not nodes_at[each] and len(fabric.neighbours[each]) < 2]:
        yield f"these switches have no node and lead nowhere, so no circuit can cross them: {_some(idle)}"
    stranded = []
    for switch in (each for each in fabric.switches if len(nodes_at[each]) == 1):
        reached = (
            each for each, metres in fabric.metres_from([switch]).items() if metres <= fabric.most_metres
        )
        if all(nodes_at[each] in ([], nodes_at[switch]) for each in reached):
            stranded.append(f"{nodes_at[switch][0]} on {switch}")
    if stranded:
        yield f"no other node can be reached from the ports of {_some(stranded)}"
    if config.fibres:
        scattered = [
            name
            for name, node in config.nodes.items()
            if node.degree and not (node.switches or node.ports or name in config.switches)
        ]
        if scattered:
            yield (
                f"the ports of {_some(scattered)} are dealt out over all sites, because no switch has "
                f"the node's name and it has no `switches = [...]`{suggest(scattered[0], config.switches)}"
            )


def _of_pairs(fabric: Fabric) -> Iterator[str]:
    """Nodes on the same switches fare alike, so one of each kind is tried."""
    if fabric.joins_all:
        return
    kinds = defaultdict(list)
    for node, switches in fabric.switches_of.items():
        kinds[switches].append(node)
    count, example = 0, None
    for ones, others in combinations(kinds.values(), 2):
        if not fabric.can_join(ones[0], others[0]):
            count += len(ones) * len(others)
            example = example or f"{ones[0]} and {others[0]}: {fabric.obstacle(ones[0], others[0])}"
    if count:
        pairs = "one pair" if count == 1 else f"{count:,} pairs"
        yield f"no circuit can join {pairs} of nodes, which will need relays or fixed links. Take {example}"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")
