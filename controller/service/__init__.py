"""The daemon: intake, tick loop, bus, store, metrics and HTTP."""
