"""The right to change the engine."""

import asyncio

from controller.service.ledger.lease import Lease
from controller.service.store.records import StoreError


class ChangeLock:
    """Whoever changes the engine holds this lock until the change is committed, and tells nobody before.

    Taking it raises `StoreError` if the lease has run out, or if the engine was left ahead of the store.
    """

    def __init__(self, lease: Lease) -> None:
        self._lease, self._lock = lease, asyncio.Lock()
        self.engine_is_ahead = False
        """True during a commit, and for good after one that failed."""

    async def acquire(self) -> None:
        await self._lock.acquire()
        try:
            self._check()
        except StoreError:
            self._lock.release()
            raise

    def release(self) -> None:
        self._lock.release()

    def locked(self) -> bool:
        return self._lock.locked()

    async def __aenter__(self) -> None:
        await self.acquire()

    async def __aexit__(self, *_: object) -> None:
        self.release()

    def _check(self) -> None:
        if self.engine_is_ahead:
            raise StoreError("an earlier commit failed")
        self._lease.check()
