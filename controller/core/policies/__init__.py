"""The policies by name. Reading a config needs only the names, so this module imports none of them."""

POLICY_NAMES = ("hdf", "hdf-slot", "fifo", "srpt", "max-weight", "rotor", "gain", "static", "mesh")

AGEING_POLICY_NAMES = ("hdf", "hdf-slot", "srpt", "gain", "static", "mesh")
"""The policies that take `ageing_seconds`: they put small transfers first, and so can starve large ones."""

RELAYING_POLICY_NAMES = ("static", "mesh")
"""The policies whose paths may have several links."""
