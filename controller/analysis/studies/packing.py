"""Copies of a user's policy, for another process or for another run."""

import io
import marshal
import pickle
import random
from types import CodeType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from controller.errors import RunError

_Value = TypeVar("_Value")

_SHARED_DICE = random.random.__self__  # type: ignore[attr-defined]


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            # cloudpickle drops the name of the file, which an error must show.
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)

    def persistent_id(self, value: object) -> str | None:
        return "module" if value is random else "dice" if value is _SHARED_DICE else None


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, dice: random.Random) -> None:
        super().__init__(io.BytesIO(packed))
        self._dice, self._module = dice, random
        if dice is not _SHARED_DICE:
            self._module = ModuleType("random")
            for name in random.__all__:
                vars(self._module)[name] = getattr(dice, name, getattr(random, name))

    def persistent_load(self, name: object) -> object:
        return self._module if name == "module" else self._dice


def pack(value: object) -> bytes:
    """Also a lambda, and whatever else a policy is made of."""
    try:
        _Packer(file := io.BytesIO()).dump(value)
    except Exception as error:
        raise RunError(f"a policy cannot be sent to another process: {error}") from None
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    return _Unpacker(packed, _SHARED_DICE).load()


def fresh(policy: _Value, seed: int = 0) -> _Value:
    """A copy that has seen no other run, so that the order of runs does not matter.

    It gets a seeded `random` of its own, since a Dask worker draws from the shared one all the time.
    """
    if policy is None:
        return policy
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        # Not the seed itself, whose numbers the workload was drawn from.
        copy: _Value = _Unpacker(pack(policy), random.Random(f"policy {seed}")).load()
    except RunError:
        return policy  # It holds something like a lock, and so can only run here, as it is.
    return copy
