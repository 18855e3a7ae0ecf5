"""The built-in policies by name. Reading a config needs only this table, so it imports none of them."""

from typing import NamedTuple


class BuiltIn(NamedTuple):
    module: str
    class_name: str
    ages: bool = False
    """Whether it takes `ageing_seconds`: it puts small transfers first, and so can starve large ones."""
    relays: bool = False
    """Whether its paths may have several links."""
    takes_network: bool = False


BUILT_IN = {
    "hdf": BuiltIn("walks", "Hdf", ages=True),
    "hdf-slot": BuiltIn("walks", "HdfSlot", ages=True),
    "fifo": BuiltIn("walks", "Fifo"),
    "srpt": BuiltIn("walks", "Srpt", ages=True),
    "max-weight": BuiltIn("max_weight", "MaxWeight"),
    "rotor": BuiltIn("rotor", "Rotor"),
    "gain": BuiltIn("gain", "Gain", ages=True, takes_network=True),
    "static": BuiltIn("static", "Static", ages=True, relays=True, takes_network=True),
    "mesh": BuiltIn("mesh", "Mesh", ages=True, relays=True, takes_network=True),
}

POLICY_NAMES = tuple(BUILT_IN)
AGEING_POLICY_NAMES = tuple(name for name, policy in BUILT_IN.items() if policy.ages)
RELAYING_POLICY_NAMES = tuple(name for name, policy in BUILT_IN.items() if policy.relays)
