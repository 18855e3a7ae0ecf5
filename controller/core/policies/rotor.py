"""A baseline that never looks at demand."""

import random
from collections import Counter
from itertools import chain

from controller.core.allocation import Allocation
from controller.core.arrays.columns import as_array
from controller.core.fabric.network import Network
from controller.core.policies.base import Policy


class Rotor(Policy):
    """Rotates through the rounds of a tournament, in which every node meets every other once.

    The place in the rotation follows from the tick number. Within a pair, the oldest transfer goes first.
    """

    def __init__(self) -> None:
        super().__init__()
        self.follows_demand = False

    def allocate(self, allocation: Allocation) -> None:
        network, kept = allocation.network, Counter[int]()
        turn = allocation.tick_number // _turn_ticks(network)
        rounds = _rounds(network, as_array(allocation.ports.usable).tolist(), turn)
        if allocation.is_routed:
            # Not all may fit, and in a fixed order the same ones would lose for ever.
            rng = random.Random(turn)
            rounds = [rng.sample(each, len(each)) for each in rng.sample(rounds, len(rounds))]
        for a, b in chain.from_iterable(rounds):
            pair = allocation.pair_of(a, b)
            if network.dark_ticks and kept[pair] < allocation.pairs.pinned[pair]:
                kept[pair] += 1
            else:
                allocation.open(pair)


def _turn_ticks(network: Network) -> int:
    """Long enough for a circuit to be lit for half of its turn."""
    return max(1, -(-2 * network.dark_bytes // network.slot_bytes))


def _rounds(network: Network, usable: list[int], turn: int) -> list[list[tuple[int, int]]]:
    """One round for each port. A turn moves on by as many rounds as even the smallest node can play."""
    names = list(network.node_numbers)
    players = [node for node, ports in enumerate(usable) if ports]
    if len(players) < 2:
        return []
    ports = [usable[node] for node in players]
    rounds = len(players) - 1 | 1
    first = turn * min(ports)
    circuits: list[list[tuple[int, int]]] = []
    seats = list(range(len(players)))
    for number in range(first, first + max(ports)):
        circuits.append([])
        for seat in seats:
            other = _opponent(seat, number, rounds)
            if seat < other < len(players) and ports[other]:
                a, b = players[seat], players[other]
                if not network.limits_reach or network.can_join(names[a], names[b]):
                    ports[seat] -= 1
                    ports[other] -= 1
                    circuits[-1].append((a, b))
        seats = [seat for seat in seats if ports[seat]]
    return circuits


def _opponent(seat: int, number: int, rounds: int) -> int:
    """Two seats meet in the round that is their sum. Whoever would meet itself gets the seat `rounds`."""
    if seat == rounds:
        return number * (rounds + 1) // 2 % rounds
    other = (number - seat) % rounds
    return rounds if other == seat else other
