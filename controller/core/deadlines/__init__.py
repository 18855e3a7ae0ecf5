"""Deadlines: promises that are made on arrival, and kept by booking direct links."""
