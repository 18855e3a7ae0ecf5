"""Keeps the disk off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from controller.service.store.store import Store

_Arguments = TypeVarTuple("_Arguments")
_Value = TypeVar("_Value")


class StoreWorker:
    """One thread, so calls happen in the order in which they were made."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._thread = ThreadPoolExecutor(1, "store")

    async def call(self, method: Callable[[*_Arguments], _Value], *arguments: *_Arguments) -> _Value:
        return await asyncio.get_running_loop().run_in_executor(self._thread, method, *arguments)

    async def close(self) -> None:
        await self.call(self.store.close)
        self._thread.shutdown()
