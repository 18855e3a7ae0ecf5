"""The simulator, the bounds and the reports."""
