POLICY_NAMES = ("hdf", "hdf-slot", "fifo", "srpt", "max-weight", "rotor", "gain")
