"""Limits on what a node sends, what it receives, and what one node sends to another."""
