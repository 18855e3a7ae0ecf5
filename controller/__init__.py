"""Lightloom's scheduler. Programs import `lightloom`; of this package, only `client` is public."""

from controller.compiled import prefer_compiled_modules

prefer_compiled_modules()
