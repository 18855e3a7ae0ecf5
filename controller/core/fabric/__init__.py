"""Nodes, ports, circuits and links."""
