"""What circuits compete for on several switches: ports on one switch, and the channels of fibres."""

from typing import Final

import cython
import numpy as np

from controller.core.arrays.columns import (
    Bytes,
    Ints,
    Longs,
    as_ints,
    grow,
    new_bytes,
    new_ints,
    new_longs,
    roomy,
)
from controller.core.fabric.cabling import Fabric, OutOfUse, Route
from controller.core.fabric.network import Network

EMPTY: Final[int] = 0
"""Neither held by a lit circuit, nor claimed for a new one. Below 0, lit circuits must make way."""
SPARE: Final[int] = 1
"""Not claimed in this tick, and not held by a lit circuit whose pair may still ask for it."""
FREE: Final[int] = 2
"""Not claimed in this tick."""
USABLE: Final[int] = 3
"""Neither dead nor out of use. Each of these four levels includes the ones before it."""
WORD_BITS: Final[int] = 62


@cython.final
@cython.cclass
class Resources:
    """Counts how much of each resource is left, at each of four levels.

    The first resources are the banks: a bank is the ports that one node has on one switch. Then come the
    fibres if their channels are strands, of which any will do, or else each wavelength of each fibre.

    What one circuit needs is a chain of cells: its banks at `a` and `b`, and then its fibres from `a` on.
    """

    def __init__(self, network: Network) -> None:
        fabric = network.fabric or Fabric.parallel(network.degrees, 1)
        self.fabric = fabric
        self.switch_names: list[str] = list(fabric.switches)
        self._switch_numbers: dict[str, int] = {name: number for number, name in enumerate(fabric.switches)}
        banks = [
            (node, switch)
            for name, node in network.node_numbers.items()
            for switch in sorted([self._switch_numbers[each] for each in fabric.switches_of[name]])
        ]
        self.banks: int = len(banks)
        self._bank_numbers: dict[tuple[int, int], int] = {bank: number for number, bank in enumerate(banks)}
        self.node: Ints = as_ints([node for node, _ in banks])
        self.switch: Ints = as_ints([switch for _, switch in banks])
        """These two are by bank."""
        self.first_bank: Ints = as_ints(np.searchsorted(self.node, np.arange(len(network.degrees) + 1)))
        """By node. Its banks end where the next node's begin, and are in the order of their switches."""

        channels = [fibre.channels for fibre in fabric.fibres]
        self.fibres: int = len(channels)
        self.wavelengths: bool = fabric.wavelengths
        self._fibre_numbers = {fibre.ends: number for number, fibre in enumerate(fabric.fibres)}
        self.a: Ints = as_ints([self._switch_numbers[fibre.a] for fibre in fabric.fibres])
        self.b: Ints = as_ints([self._switch_numbers[fibre.b] for fibre in fabric.fibres])
        self._first_channel: Ints = as_ints(np.cumsum([0, *channels]))
        """These three are by fibre."""
        self._is_taken: Bytes = new_bytes(sum(channels))
        """By strand: whether it is lit or out of use."""
        self._fibre: Ints = as_ints(np.repeat(np.arange(self.fibres), channels if self.wavelengths else 1))
        """By resource, after the banks."""

        self._count: int = self.banks + len(self._fibre)
        self.words: int = -(-max(channels or [1]) // WORD_BITS) if self.wavelengths else 1
        self._left: Ints = new_ints(4 * self._count)
        self._room: Ints = new_ints(4 * self.fibres)
        self._bits: Longs = new_longs(4 * self.fibres * self.words)

        self.resource: Ints = new_ints(16)
        self.following: Ints = new_ints(16)
        self._strand: Ints = new_ints(16)
        """These three are by cell."""
        self._cells_used: int = 1
        self._spare_cell: int = 0
        self._direct: list[Route] = [Route((name,)) for name in fabric.switches]

    # Counts

    def left(self, level: int, resource: int) -> int:
        return self._left[level * self._count + resource]

    def room(self, level: int, fibre: int) -> int:
        """How many of its channels are left."""
        return self._room[level * self.fibres + fibre]

    def bits(self, level: int, fibre: int, word: int) -> int:
        """One for each wavelength that is left. All strands share the first."""
        return self._bits[(level * self.fibres + fibre) * self.words + word]

    def level_of(self, resource: int) -> int:
        """The first level at which any of it is left."""
        level: int = EMPTY
        while level < USABLE and self.left(level, resource) <= 0:
            level += 1
        return level

    def change(self, level: int, resource: int, by: int) -> None:
        at: int = level * self._count + resource
        self._left[at] += by
        if resource >= self.banks:
            fibre: int = self._fibre[resource - self.banks]
            channel: int = resource - self.channel(fibre, 0)
            self._room[level * self.fibres + fibre] += by
            if (self._left[at] > 0) != (self._left[at] > by):
                bit: int = 1
                word: int = (level * self.fibres + fibre) * self.words + channel // WORD_BITS
                self._bits[word] ^= bit << channel % WORD_BITS

    def change_all(self, level: int, cell: int, by: int) -> None:
        while cell:
            self.change(level, self.resource[cell], by)
            cell = self.following[cell]

    def has_all(self, level: int, cell: int) -> bool:
        while cell and self.left(level, self.resource[cell]) > 0:
            cell = self.following[cell]
        return not cell

    def forget_claims(self) -> None:
        count: int = self._count
        fibres: int = self.fibres
        words: int = self.fibres * self.words
        for level in range(SPARE, USABLE):
            self._left[level * count : (level + 1) * count] = self._left[USABLE * count :]
            if fibres:
                self._room[level * fibres : (level + 1) * fibres] = self._room[USABLE * fibres :]
                self._bits[level * words : (level + 1) * words] = self._bits[USABLE * words :]

    def set_usable(self, resource: int, count: int) -> None:
        more: int = count - self.left(USABLE, resource)
        self.change(USABLE, resource, more)
        self.change(EMPTY, resource, more)

    def set_usable_channels(self, before: OutOfUse, parts: OutOfUse) -> None:
        """No circuit may cross `parts`."""
        for fibre in range(self.fibres):
            cabled = self.fabric.fibres[fibre]
            ends = cabled.ends
            is_out: bool = ends in parts.fibres or not parts.switches.isdisjoint(ends)
            usable: int = 0
            for channel in range(self._first_channel[fibre + 1] - self._first_channel[fibre]):
                is_listed: bool = bool(parts.channels) and (ends, channel) in parts.channels
                if is_listed or (before.channels and (ends, channel) in before.channels):
                    self._is_taken[self._first_channel[fibre] + channel] = is_listed
                usable += not is_out and not is_listed
                if self.wavelengths:
                    self.set_usable(self.channel(fibre, channel), not is_out and not is_listed)
            if not self.wavelengths:
                self.set_usable(self.channel(fibre, 0), usable)

    # Numbers

    def channel(self, fibre: int, number: int) -> int:
        """The resource that this channel belongs to."""
        return self.banks + (self._first_channel[fibre] + number if self.wavelengths else fibre)

    def bank(self, node: int, switch: int) -> int:
        """It is -1 if the node has no port there."""
        for bank in range(self.first_bank[node], self.first_bank[node + 1]):
            if self.switch[bank] == switch:
                return bank
        return -1

    def share_a_switch(self, level: int, a: int, b: int) -> bool:
        """Whether two nodes both have a port left on one switch."""
        for at_a in range(self.first_bank[a], self.first_bank[a + 1]):
            at_b: int = self.bank(b, self.switch[at_a])
            if at_b >= 0 and self.left(level, at_a) > 0 and self.left(level, at_b) > 0:
                return True
        return False

    def bank_on(self, node: int, switch_name: str) -> int:
        return self._bank_numbers.get((node, self._switch_numbers.get(switch_name, -1)), -1)

    def usable_ports(self, names: list[str]) -> dict[tuple[str, str], int]:
        """By the names of a node and a switch."""
        usable: dict[tuple[str, str], int] = {}
        for bank in range(self.banks):
            usable[names[self.node[bank]], self.switch_names[self.switch[bank]]] = self.left(USABLE, bank)
        return usable

    def banks_of_ports(self) -> Ints:
        """Node by node, the bank of each port."""
        banks: list[int] = []
        for node, name in enumerate(sorted(self.fabric.port_switches)):
            switches = self.fabric.port_switches[name]
            bank_of = {switch: self.bank_on(node, switch) for switch in self.fabric.switches_of[name]}
            banks += map(bank_of.__getitem__, switches)
        return as_ints(banks)

    # Chains

    def chain(self, resource: int, following: int) -> int:
        """Put a new cell in front of a chain, or of 0."""
        cell: int = self._spare_cell
        if cell:
            self._spare_cell = self.following[cell]
        else:
            cell = self._cells_used
            self._cells_used += 1
            if cell == len(self.resource):
                grow(self, ["resource", "following", "_strand"], roomy(cell))
        self.resource[cell], self.following[cell] = resource, following
        return cell

    def discard(self, cell: int) -> None:
        while cell:
            following: int = self.following[cell]
            self.following[cell], self._spare_cell = self._spare_cell, cell
            cell = following

    def needs(self, a: int, b: int, route: Route) -> int:
        """The chain of a circuit between two nodes that have ports at the ends of a route of this fabric."""
        cell: int = 0
        for ends, channel in reversed(list(route.crossings())):
            cell = self.chain(self.channel(self._fibre_numbers[ends], channel), cell)
            self._strand[cell] = channel
        last: int = len(route.via) - 1
        return self.chain(self.bank_on(a, route.via[0]), self.chain(self.bank_on(b, route.via[last]), cell))

    def copy(self, cell: int) -> int:
        first: int = self.chain(self.resource[cell], 0)
        last: int = first
        while self.following[cell]:
            cell = self.following[cell]
            added: int = self.chain(self.resource[cell], 0)
            self.following[last] = added
            last = added
        return first

    def is_same(self, cell: int, other: int) -> bool:
        while cell and other and self.resource[cell] == self.resource[other]:
            cell, other = self.following[cell], self.following[other]
        return not cell and not other

    def choose_strands(self, needs: int) -> None:
        """The lowest that are dark. Each fibre must have one."""
        cell: int = 0 if self.wavelengths else self._first_fibre(needs)
        while cell:
            first: int = self._first_channel[self.resource[cell] - self.banks]
            self._strand[cell] = 0
            while self._is_taken[first + self._strand[cell]]:
                self._strand[cell] += 1
            cell = self.following[cell]

    def are_channels_dark(self, needs: int) -> bool:
        cell: int = self._first_fibre(needs)
        if self.wavelengths:
            return self.has_all(EMPTY, cell)
        while cell and not self._is_taken[self._strand_of(cell)]:
            cell = self.following[cell]
        return not cell

    def hold(self, needs: int, is_lit: bool) -> None:
        """For a circuit that has been set up, or removed."""
        self.change_all(EMPTY, needs, -1 if is_lit else 1)
        cell: int = 0 if self.wavelengths else self._first_fibre(needs)
        while cell:
            self._is_taken[self._strand_of(cell)] = is_lit
            cell = self.following[cell]

    def route(self, needs: int) -> Route:
        switch: int = self.switch[self.resource[needs]]
        cell: int = self._first_fibre(needs)
        if not cell:
            return self._direct[switch]
        via, channels = [self.switch_names[switch]], []
        while cell:
            fibre: int = self._fibre[self.resource[cell] - self.banks]
            switch = self.a[fibre] + self.b[fibre] - switch
            via.append(self.switch_names[switch])
            channels.append(
                self.resource[cell] - self.channel(fibre, 0) if self.wavelengths else self._strand[cell]
            )
            cell = self.following[cell]
        return Route(tuple(via), tuple(channels))

    def _first_fibre(self, needs: int) -> int:
        return self.following[self.following[needs]]

    def _strand_of(self, cell: int) -> int:
        return self._first_channel[self.resource[cell] - self.banks] + self._strand[cell]
