"""Finds a short route over fibres that have a channel left."""

from typing import Final

import cython
import numpy as np

from controller.core.arrays.columns import (
    Floats,
    Ints,
    Longs,
    as_array,
    as_ints,
    as_longs,
    grow,
    new_floats,
    new_ints,
    new_longs,
    roomy,
)
from controller.core.arrays.containers import Heap
from controller.core.fabric.resources import EMPTY, FREE, SPARE, USABLE, WORD_BITS, Resources

_FAR: Final[int] = 2**61
_CROWDING: Final[float] = 2.0
"""A fibre counts as one hop while it is empty, and as this many more when it is nearly full."""
_DETOUR_HOPS: Final[int] = 2
"""A new circuit crosses at most this many more fibres to spare the lit circuit of a pair that has work."""
_HASTE: Final[float] = 1.5
"""What a hop that is still to go is taken to cost. Above 1, fewer detours are looked at."""
_PORT_COST: Final[float] = 0.25


@cython.final
@cython.cclass
class RouteSearch:
    """An A* search for all wavelengths at once: a step carries those that are left on every fibre so far.

    It runs from the node `b` to `a`, so that the steps lead back in the order of the route.
    """

    def __init__(self, resources: Resources) -> None:
        switches: int = len(resources.switch_names) if resources.fibres else 0
        self._resources: Resources = resources
        self._switches: int = switches
        ends = np.concatenate([as_array(resources.a), as_array(resources.b)])
        order = np.argsort(ends, kind="stable")
        self._first: Ints = as_ints(np.searchsorted(ends[order], np.arange(switches + 1)))
        """By switch: where its fibres begin in the next column."""
        self._fibres: Ints = as_ints(order % max(1, resources.fibres))
        self._metres: Longs = as_longs([fibre.metres for fibre in resources.fabric.fibres])
        self._most_metres: int = resources.fabric.most_metres
        self._least_hops: Longs = new_longs(switches * switches)
        self._least_metres: Longs = new_longs(switches * switches)
        """These two are by two switches, over empty fibres. A row is worked out when it is first needed."""
        self._is_measured: Ints = new_ints(switches)
        self._era: int = 1
        self._cut_off_in: Longs = new_longs(switches * switches)
        """By two switches: the last era in which a search found that no route between them is free."""

        self._search: int = 0
        self._reached_in: Longs = new_longs(switches)
        self._reached: Longs = new_longs(switches * resources.words)
        """By switch: the wavelengths on which this search has reached it."""
        self._is_out_of_reach: bool = False
        """Whether this search has dropped a step for its length."""
        self._heap: Heap = Heap()
        self._steps: int = 0
        self._switch: Ints = new_ints(0)
        self._fibre: Ints = new_ints(0)
        self._before: Ints = new_ints(0)
        self._hops: Ints = new_ints(0)
        self._cost: Floats = new_floats(0)
        self._length: Longs = new_longs(0)
        self._bits: Longs = new_longs(0)
        """These seven are by step."""
        self._level: int = 0
        """That of the worst channel in the chain that was made last."""

    def forget_failures(self) -> None:
        """Channels have become free."""
        self._era += 1

    def exists(self, a: int, b: int, level: int) -> bool:
        return self._find(a, b, level) != 0

    def best(self, a: int, b: int) -> int:
        """The chain of what a new circuit between two nodes should take, or 0 if nothing is free."""
        step: int = self._find(a, b, FREE)
        if not step:
            return 0
        hops: int = self._hops[step]
        needs: int = self._needs(a, b, step)
        for level in range(self._level - 1, -1, -1):
            if level < self._level:
                step = self._run(a, b, level, hops + (_DETOUR_HOPS if level == SPARE else 0), False)
                if not step:
                    break
                hops = self._hops[step]
                self._resources.discard(needs)
                needs = self._needs(a, b, step)
        return needs

    def full_fibre(self, a: int, b: int) -> int:
        """One that has no free channel, on a route that would serve if nothing were claimed. Else -1."""
        step: int = self._find(a, b, USABLE)
        while step and self._before[step]:
            if self._resources.room(FREE, self._fibre[step]) <= 0:
                return self._fibre[step]
            step = self._before[step]
        return -1

    def least_hops(self, a: int, b: int) -> int:
        """The fewest fibres between two nodes."""
        resources: Resources = self._resources
        least: int = _FAR
        self._measure_node(a)
        for bank in range(resources.first_bank[b], resources.first_bank[b + 1]):
            least = min(least, self._to_go(resources.switch[bank], a, False))
        return least

    def _find(self, a: int, b: int, level: int) -> int:
        """The last step of a route, if there is any."""
        resources: Resources = self._resources
        if not self._switches:
            return 0
        has_one_bank_each: bool = level == FREE and self._is_at_one_switch(a) and self._is_at_one_switch(b)
        start: int = resources.switch[resources.first_bank[b]] if has_one_bank_each else 0
        end: int = resources.switch[resources.first_bank[a]] if has_one_bank_each else 0
        if has_one_bank_each and (self._is_cut_off(start, end) or self._is_cut_off(end, start)):
            return 0
        if self.least_hops(a, b) == _FAR:
            return 0
        step: int = self._run(a, b, level, self._switches, False)
        if not step and self._is_out_of_reach:
            # A switch was reached first by a way with few fibres, but perhaps not by the shortest.
            step = self._run(a, b, level, self._switches, True)
        if not step and has_one_bank_each and self._reached_in[start] == self._search:
            for switch in range(self._switches):
                if self._reached_in[switch] != self._search:
                    self._cut_off_in[start * self._switches + switch] = self._era
        return step

    def _run(self, a: int, b: int, level: int, most_hops: int, by_length: bool) -> int:
        resources: Resources = self._resources
        heap: Heap = self._heap
        bank_level: int = max(level, FREE)
        self._search += 1
        self._steps, self._is_out_of_reach = 1, False
        heap.clear()
        for bank in range(resources.first_bank[b], resources.first_bank[b + 1]):
            if resources.left(bank_level, bank) > 0:
                step: int = self._next_step()
                self._steps += 1
                self._switch[step], self._before[step] = resources.switch[bank], 0
                self._hops[step] = self._length[step] = 0
                self._cost[step] = _PORT_COST * resources.level_of(bank)
                for word in range(resources.words):
                    self._bits[step * resources.words + word] = -1
                heap.push(step, 0.0 if by_length else self._cost[step] - 1, 0.0, step)
        while heap.count:
            step = heap.pop()
            if self._arrive(step):
                end: int = resources.bank(a, self._switch[step])
                if end >= 0 and resources.left(bank_level, end) > 0:
                    return step
                for entry in range(self._first[self._switch[step]], self._first[self._switch[step] + 1]):
                    self._go_on(step, self._fibres[entry], a, level, most_hops, by_length)
        return 0

    def _arrive(self, step: int) -> bool:
        """Keep only the wavelengths on which the step is the first at its switch. Return whether any are."""
        words: int = self._resources.words
        switch: int = self._switch[step]
        is_first: bool = self._reached_in[switch] != self._search
        self._reached_in[switch] = self._search
        found: int = 0
        for word in range(words):
            known: int = 0 if is_first else self._reached[switch * words + word]
            self._bits[step * words + word] &= ~known
            found |= self._bits[step * words + word]
            self._reached[switch * words + word] = known | self._bits[step * words + word]
        return found != 0

    def _go_on(self, before: int, fibre: int, a: int, level: int, most_hops: int, by_length: bool) -> None:
        resources: Resources = self._resources
        words: int = resources.words
        switch: int = resources.a[fibre] + resources.b[fibre] - self._switch[before]
        step: int = self._next_step()
        found: int = 0
        for word in range(words):
            bits: int = self._bits[before * words + word] & resources.bits(level, fibre, word)
            if self._reached_in[switch] == self._search:
                bits &= ~self._reached[switch * words + word]
            self._bits[step * words + word] = bits
            found |= bits
        if not found:
            return
        hops_to_go: int = self._to_go(switch, a, False)
        metres: int = self._length[before] + self._metres[fibre]
        least_metres: int = metres + self._to_go(switch, a, True)
        if (metres if by_length else least_metres) > self._most_metres:
            self._is_out_of_reach = True
        elif self._hops[before] + 1 + hops_to_go <= most_hops or most_hops >= self._switches:
            self._steps += 1
            self._switch[step], self._fibre[step], self._before[step] = switch, fibre, before
            self._hops[step], self._length[step] = self._hops[before] + 1, metres
            load: float = 1 - max(0, resources.room(SPARE, fibre)) / max(1, resources.room(USABLE, fibre))
            self._cost[step] = self._cost[before] + 1 + _CROWDING * load * load
            rank: float = least_metres if by_length else self._cost[step] + _HASTE * hops_to_go
            self._heap.push(step, rank, least_metres, -step)

    def _next_step(self) -> int:
        if self._steps >= len(self._switch):
            grow(self, ["_switch", "_fibre", "_before", "_hops", "_cost", "_length"], roomy(self._steps))
            grow(self, ["_bits"], len(self._switch) * self._resources.words)
        return self._steps

    def _needs(self, a: int, b: int, last: int) -> int:
        resources: Resources = self._resources
        self._level = EMPTY
        channel: int = self._lowest_channel(last, EMPTY)
        while channel < 0:
            self._level += 1
            channel = self._lowest_channel(last, self._level)
        at_b: int = resources.chain(0, 0)
        cell: int = at_b
        step: int = last
        while self._before[step]:
            added: int = resources.chain(resources.channel(self._fibre[step], channel), 0)
            resources.following[cell] = added
            cell, step = added, self._before[step]
        resources.resource[at_b] = resources.bank(b, self._switch[step])
        return resources.chain(resources.bank(a, self._switch[last]), at_b)

    def _lowest_channel(self, last: int, level: int) -> int:
        """That is left on all fibres of the route, or -1. Always taking the lowest keeps high ones whole."""
        for word in range(self._resources.words):
            bits: int = -1
            step: int = last
            while self._before[step]:
                bits &= self._resources.bits(level, self._fibre[step], word)
                step = self._before[step]
            if bits:
                channel: int = word * WORD_BITS
                while not bits & 1:
                    bits, channel = bits >> 1, channel + 1
                return channel
        return -1

    def _is_at_one_switch(self, node: int) -> bool:
        return self._resources.first_bank[node + 1] == self._resources.first_bank[node] + 1

    def _is_cut_off(self, start: int, end: int) -> bool:
        return self._cut_off_in[start * self._switches + end] == self._era

    def _to_go(self, switch: int, node: int, in_metres: bool) -> int:
        resources: Resources = self._resources
        least: int = _FAR
        for bank in range(resources.first_bank[node], resources.first_bank[node + 1]):
            at: int = resources.switch[bank] * self._switches + switch
            least = min(least, self._least_metres[at] if in_metres else self._least_hops[at])
        return least

    def _measure_node(self, node: int) -> None:
        resources: Resources = self._resources
        for bank in range(resources.first_bank[node], resources.first_bank[node + 1]):
            if not self._is_measured[resources.switch[bank]]:
                self._is_measured[resources.switch[bank]] = True
                self._measure(resources.switch[bank], self._least_hops, False)
                self._measure(resources.switch[bank], self._least_metres, True)

    def _measure(self, start: int, table: Longs, in_metres: bool) -> None:
        row: int = start * self._switches
        for switch in range(self._switches):
            table[row + switch] = _FAR
        table[row + start] = 0
        self._heap.clear()
        self._heap.push(start, 0.0, 0.0, 0)
        while self._heap.count:
            near: int = self._heap.pop()
            for entry in range(self._first[near], self._first[near + 1]):
                fibre: int = self._fibres[entry]
                far: int = self._resources.a[fibre] + self._resources.b[fibre] - near
                distance: int = table[row + near] + (self._metres[fibre] if in_metres else 1)
                if distance < table[row + far]:
                    table[row + far] = distance
                    self._heap.push(far, distance, 0.0, 0)
