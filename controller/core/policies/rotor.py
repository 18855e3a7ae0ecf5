"""A baseline that never looks at demand."""

from controller.core.allocation import Allocation
from controller.core.network import Network
from controller.core.policies.base import Policy
from controller.core.transfer import Transfer


class Rotor(Policy):
    """Rotates through the rounds of a tournament, in which every node meets every other once.

    The place in the rotation follows from the tick number. Within a pair, the oldest transfer goes first.
    """

    def rank(self, transfer: Transfer) -> float:
        return transfer.release

    def allocate(self, allocation: Allocation) -> None:
        network, free = allocation.network, allocation.free
        pinned = dict(allocation.pinned)
        turn = allocation.tick // _turn_ticks(network)
        for a, b in _circuits(network, allocation.usable, turn):
            key = a * len(free) + b
            if pinned.get(key):
                pinned[key] -= 1
            elif free[a] and free[b]:
                allocation.open(key)


def _turn_ticks(network: Network) -> int:
    """Long enough for a circuit to be lit for half of its turn."""
    return max(1, -(-2 * network.dark_bytes // network.slot_bytes))


def _circuits(network: Network, usable: list[int], turn: int) -> list[tuple[int, int]]:
    """One round for each port. A turn moves on by as many rounds as even the smallest node can play."""
    names = list(network.node_numbers)
    players = [node for node, ports in enumerate(usable) if ports]
    if len(players) < 2:
        return []
    ports = [usable[node] for node in players]
    rounds = len(players) - 1 | 1
    first = turn * min(ports)
    circuits = []
    seats = list(range(len(players)))
    for number in range(first, first + max(ports)):
        for seat in seats:
            other = _opponent(seat, number, rounds)
            if seat < other < len(players) and ports[other]:
                a, b = players[seat], players[other]
                if not network.reach or network.can_join(names[a], names[b]):
                    ports[seat] -= 1
                    ports[other] -= 1
                    circuits.append((a, b))
        seats = [seat for seat in seats if ports[seat]]
    return circuits


def _opponent(seat: int, number: int, rounds: int) -> int:
    """Two seats meet in the round that is their sum. Whoever would meet itself gets the seat `rounds`."""
    if seat == rounds:
        return number * (rounds + 1) // 2 % rounds
    other = (number - seat) % rounds
    return rounds if other == seat else other
