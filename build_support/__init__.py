"""Compiles the engine's inner loops with Cython. Used at install, and not installed itself."""
