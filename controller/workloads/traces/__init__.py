"""Reads and writes traces."""
