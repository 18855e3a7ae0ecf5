"""Builds a policy from its name."""

from controller.core.network import Network
from controller.core.policies.base import Policy
from controller.core.policies.gain import Gain
from controller.core.policies.max_weight import MaxWeight
from controller.core.policies.rotor import Rotor
from controller.core.policies.walks import Fifo, Hdf, HdfSlot, Srpt


def make_policy(name: str, network: Network, ageing_seconds: float | None = None) -> Policy:
    """`name` is one of `POLICY_NAMES`. Those outside `AGEING_POLICY_NAMES` ignore `ageing_seconds`."""
    policies = {
        "hdf": Hdf(ageing_seconds),
        "hdf-slot": HdfSlot(ageing_seconds),
        "fifo": Fifo(),
        "srpt": Srpt(ageing_seconds),
        "max-weight": MaxWeight(),
        "rotor": Rotor(),
        "gain": Gain(network, ageing_seconds),
    }
    return policies[name]
