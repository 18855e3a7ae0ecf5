"""Drivers for Polatis switches. `adapter` holds the rules, and `scpi` and `netconf` the two dialects."""
