"""The typed arrays and containers that hold the engine's data."""
