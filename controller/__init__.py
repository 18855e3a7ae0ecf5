"""Lightloom's scheduler. Only `controller.client` is public."""

from controller.compiled import prefer_compiled_modules

prefer_compiled_modules()
