"""An engine with fair share, and what each producer gets from it."""

from collections import Counter
from fractions import Fraction

import numpy as np

from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from controller.core.transfers.batches import Arrivals

SLOT = 1000
HUGE = 10**12
FOLLOWERS = ("hdf", "hdf-slot", "fifo", "srpt", "max-weight", "gain", "mesh")
"""The policies that follow demand."""


def network_of(degrees, delay=0, **options):
    return Network.from_rates(
        degrees,
        link_bits_per_second=Fraction(8 * SLOT),
        tick_seconds=Fraction(1),
        reconfig_delay_seconds=Fraction(delay),
        **options,
    )


class Sharing:
    def __init__(self, network, policy, shares, fair_share=True):
        self.engine = Engine(network, make_policy(policy, network), fair_share=fair_share)
        for producer, share in enumerate(shares):
            self.engine.shares[producer] = share
        self.shares, self.tick, self._submitted = shares, 0, 0

    def submit(self, producer, src, dst, size, count=1, **terms):
        numbers = range(self._submitted, self._submitted + count)
        self._submitted += count
        ends = (np.full(count, node) for node in self.engine.node_ids([src, dst]))
        columns = np.full(count, size), np.ones(count), np.full(count, self.tick), numbers
        own = np.full(count, producer)
        keys = [f"{producer}/{number}" for number in numbers]
        self.engine.submit(Arrivals(*ends, *columns, keys, tag=own, producer=own), self.tick, **terms)
        return keys

    def run(self, ticks, node=None):
        """The bytes of each producer, to and from `node` if one is given."""
        moved = Counter()
        for _ in range(ticks):
            self.engine.plan(self.tick, self.tick)
            grants = self.engine.grants()
            if node is not None:
                (number,) = self.engine.node_ids([node])
                grants = grants[(grants.src == number) | (grants.dst == number)]
            for producer, size in zip(grants.tag.tolist(), grants.granted_bytes.tolist(), strict=True):
                moved[producer] += size
            self.engine.credit()
            self.tick += 1
        return [moved[producer] for producer in range(len(self.shares))]

    def error(self, moved):
        """The largest deviation from a share, as a part of that share."""
        return max(
            abs(size / sum(moved) / (share / sum(self.shares)) - 1)
            for size, share in zip(moved, self.shares, strict=True)
        )
