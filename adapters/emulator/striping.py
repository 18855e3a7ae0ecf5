"""Deals a node's packets out over parallel circuits, so that even one TCP connection can fill them all.

Routing by flow would leave a circuit idle whenever flows hash alike. The low bits of the IP header's ID count
up with every packet of a connection, and a u32 filter can match them.
"""

from collections.abc import Iterator
from typing import NamedTuple

MAX_LANES = 64


class Stripe(NamedTuple):
    """Packets with `id & mask == value` take this lane."""

    lane: int
    value: int
    mask: int


def stripes(lanes: int) -> Iterator[Stripe]:
    """Cover every ID once, in near-equal shares that interleave."""
    bits = min(8, (lanes - 1).bit_length() + 4)
    for lane in range(lanes):
        # A lane's share is a range of IDs read backwards, cut into blocks that one mask can match.
        start, end = (2**bits * each // lanes for each in (lane, lane + 1))
        while start < end:
            free_bits = max(n for n in range(bits + 1) if start % 2**n == 0 and start + 2**n <= end)
            yield Stripe(lane, int(f"{start:0{bits}b}"[::-1], 2), 2 ** (bits - free_bits) - 1)
            start += 2**free_bits
