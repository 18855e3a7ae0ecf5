"""Builds a policy from its name."""

from collections.abc import Callable
from functools import partial

from controller.core.fabric.network import Network
from controller.core.policies.base import Policy
from controller.core.policies.gain import Gain
from controller.core.policies.max_weight import MaxWeight
from controller.core.policies.mesh import Mesh
from controller.core.policies.rotor import Rotor
from controller.core.policies.static import Static
from controller.core.policies.walks import Fifo, Hdf, HdfSlot, Srpt


def make_policy(name: str, network: Network, ageing_seconds: float | None = None) -> Policy:
    """`name` is one of `POLICY_NAMES`. Those outside `AGEING_POLICY_NAMES` ignore `ageing_seconds`."""
    makers: dict[str, Callable[[], Policy]] = {
        "hdf": partial(Hdf, ageing_seconds),
        "hdf-slot": partial(HdfSlot, ageing_seconds),
        "fifo": Fifo,
        "srpt": partial(Srpt, ageing_seconds),
        "max-weight": MaxWeight,
        "rotor": Rotor,
        "gain": partial(Gain, network, ageing_seconds),
        "static": partial(Static, network, ageing_seconds),
        "mesh": partial(Mesh, network, ageing_seconds),
    }
    return makers[name]()
