"""The bytes of a transfer that names no file."""

import hashlib
from typing import TypeAlias

Key: TypeAlias = tuple[str, str]
"""A transfer's producer and id."""

_BLOCK_BYTES = 4096


def content(key: Key, offset: int, length: int) -> bytes:
    """Either end can make any part of any transfer, so neither keeps a file, and a misplaced byte shows."""
    name = "/".join(key).encode()
    first, skipped = divmod(offset, _BLOCK_BYTES)
    numbers = range(first, -(-(offset + length) // _BLOCK_BYTES))
    blocks = (hashlib.shake_128(number.to_bytes(8) + name).digest(_BLOCK_BYTES) for number in numbers)
    return b"".join(blocks)[skipped : skipped + length]
