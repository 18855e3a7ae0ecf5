"""Decides and commits requests, whichever way they came."""
