"""The scheduler itself. No I/O, no clock, no asyncio.

Modules that import `cython` are compiled at install, where there is a compiler. In them `int` means a 64-bit
integer, and `float` a double. `docs/contributing.md` says how to write such a module.
"""
