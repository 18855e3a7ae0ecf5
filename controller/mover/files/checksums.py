"""The checksum of a whole file, kept up while its pieces pass."""

import hashlib
import os
import zlib
from collections.abc import Callable
from typing import Protocol

import xxhash

NEAR_BYTES = 2**24
"""A checksum that is further behind than this catches up in the background, holding up no other transfer."""
_READ_BYTES = 2**18


class _Hash(Protocol):
    def update(self, data: bytes | memoryview, /) -> None: ...
    def hexdigest(self) -> str: ...


class _Zlib:
    def __init__(self, function: Callable[[bytes | memoryview, int], int], value: int) -> None:
        self._function, self._value = function, value

    def update(self, data: bytes | memoryview) -> None:
        self._value = self._function(data, self._value)

    def hexdigest(self) -> str:
        return f"{self._value:08x}"


def _hash(algorithm: str) -> _Hash:
    if algorithm == "xxh128":
        return xxhash.xxh3_128()
    if algorithm in ("adler32", "crc32"):
        return _Zlib(zlib.adler32, 1) if algorithm == "adler32" else _Zlib(zlib.crc32, 0)
    return hashlib.new(algorithm, usedforsecurity=False)


class Checksum:
    """XXH3-128, and beside it the algorithm of the producer's `stated` checksum."""

    def __init__(self, stated: str | None = None) -> None:
        self.position = 0
        self._own = xxhash.xxh3_128()
        self._algorithm = stated.partition(":")[0] if stated else ""
        self._other = _hash(self._algorithm) if stated else None

    @property
    def digest(self) -> bytes:
        return self._own.digest()

    @property
    def as_stated(self) -> str | None:
        return f"{self._algorithm}:{self._other.hexdigest()}" if self._other else None

    def add(self, offset: int, data: bytes | memoryview) -> None:
        """It takes only what follows on from what it has."""
        if offset <= self.position < offset + len(data):
            data = data[self.position - offset :]
            self._own.update(data)
            if self._other:
                self._other.update(data)
            self.position += len(data)

    def read_up_to(self, descriptor: int, end: int) -> None:
        """It stops early at the end of the file."""
        while self.position < end:
            if not (data := os.pread(descriptor, min(_READ_BYTES, end - self.position), self.position)):
                return
            self.add(self.position, data)
