"""Learns from the movers' reports how fast bytes really move."""
