"""Lightloom's scheduler. Only `controller.client` is public."""
