"""Seeded workloads, and the distributions and matrices that shape them."""
