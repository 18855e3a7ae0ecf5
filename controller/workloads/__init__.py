"""Readers and generators of traces and topologies."""
