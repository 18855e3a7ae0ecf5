"""The policies by name. Reading a config needs only the names, so this module imports none of them."""

POLICY_NAMES = ("hdf", "hdf-slot", "fifo", "srpt", "max-weight", "rotor", "gain")
