"""What a tick's paths ask of each node: for whom to forward, and whose addresses and keys to know."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable

from controller.protocol.grants import Grant, Relay, packed_bytes


class RelayTickets:
    """For one tick. A path keeps its ticket for as long as the `secret` stays the same."""

    def __init__(self, grants: Iterable[Grant], secret: bytes) -> None:
        sizes, transfers = Counter[tuple[str, ...]](), Counter[tuple[str, ...]]()
        for grant in grants:
            for share in grant.paths:
                if len(share.nodes) > 2:
                    sizes[share.nodes] += share.bytes
                    transfers[share.nodes] += 1
        self._by_node: defaultdict[str, list[Relay]] = defaultdict(list)
        for nodes, size_bytes in sizes.items():
            ticket = hashlib.blake2b("/".join(nodes).encode(), key=secret, digest_size=12).hexdigest()
            relay = Relay(nodes, size_bytes, transfers[nodes], ticket)
            for node in nodes[:-1]:
                self._by_node[node].append(relay)

    def at(self, node: str, max_bytes: int) -> list[Relay]:
        """As many as fit. A path that is left out carries nothing in this tick."""
        fitting = []
        for relay in self._by_node.get(node, ()):
            if (max_bytes := max_bytes - packed_bytes(relay)) < 0:
                break
            fitting.append(relay)
        return fitting


def nodes_after(node: str, relays: Iterable[Relay]) -> set[str]:
    return {each for relay in relays for each in relay.nodes[relay.nodes.index(node) + 1 :]}
