"""Connections between movers: sockets, TLS and frames."""
