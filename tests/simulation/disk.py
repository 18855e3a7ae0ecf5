"""The real SQLite store on a disk that is slow, full or failing when told. A shared one holds elections."""

import asyncio

from controller.service.store.postgres import EVICT_AFTER_SECONDS
from controller.service.store.records import StoreError
from controller.service.store.sqlite import SqliteStore


class Disk:
    def __init__(self, path, shared, latency, history):
        self.path, self.shared, self.latency, self.history = path, shared, latency, history
        self.full = self.loses_replies = False
        self.extra_seconds = self.seconds_per_result = 0.0
        self.leader, self.leader_seen = None, 0.0


class _Store(SqliteStore):
    def __init__(self, disk):
        super().__init__(disk.path)
        self._disk, self.shared = disk, disk.shared

    def reserve(self):
        if not self.shared:
            super().reserve()

    def take_lead(self):
        """A replaced leader keeps its connection here, so that nothing but the epoch stops its writes."""
        disk, now = self._disk, asyncio.get_running_loop().time()
        if disk.leader not in (None, self) and now - disk.leader_seen < EVICT_AFTER_SECONDS:
            return False
        super().take_lead()
        self.execute("PRAGMA synchronous = OFF")
        disk.leader, disk.leader_seen = self, now
        return True

    def give_up_lead(self):
        if self._disk.leader is self:
            self._disk.leader = None


class SimulatedWorker:
    """Stands in for `StoreWorker`. A process can die before a call takes effect, or after."""

    def __init__(self, disk, process):
        self.store = _Store(disk)
        self._disk, self._process, self._turn = disk, process, asyncio.Lock()

    async def call(self, method, *arguments):
        disk, name = self._disk, method.__name__
        async with self._turn:
            results = len(arguments[0].results) if name == "commit" else 0
            await asyncio.sleep(disk.latency() + disk.extra_seconds + results * disk.seconds_per_result)
            if name in ("commit", "acquire") and disk.full:
                raise StoreError("database or disk is full")
            if disk.leader is self.store:
                disk.leader_seen = asyncio.get_running_loop().time()
            value = method(*arguments)
            if name == "commit":
                disk.history.add("commit", self._process, *arguments)
            elif name == "acquire" and value is not None:
                disk.history.add("lead", self._process)
            elif name == "release":
                self.store.give_up_lead()
            await asyncio.sleep(disk.latency())
            if name == "commit" and disk.loses_replies:
                raise StoreError("disk I/O error")
            return value

    def die(self):
        self.store.close()
        self.store.give_up_lead()
