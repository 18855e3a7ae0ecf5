"""Builds a policy from its name."""

from collections.abc import Callable, Mapping

from controller.core.network import Network
from controller.core.policies.base import Policy
from controller.core.policies.max_weight import MaxWeight
from controller.core.policies.rotor import Rotor
from controller.core.policies.walks import Fifo, Hdf, HdfSlot, Srpt

_POLICIES: Mapping[str, Callable[[], Policy]] = {
    "hdf": Hdf,
    "hdf-slot": HdfSlot,
    "fifo": Fifo,
    "srpt": Srpt,
    "max-weight": MaxWeight,
    "rotor": Rotor,
}


def make_policy(name: str, network: Network, ageing_seconds: float | None = None) -> Policy:
    """`name` is one of `POLICY_NAMES`."""
    return _POLICIES[name]()
