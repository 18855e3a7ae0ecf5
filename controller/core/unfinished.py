"""Every unfinished transfer by key, with running totals and the wait for its release."""

import math
from collections.abc import Iterator
from heapq import heapify, heappop, heappush

from controller.core.register import Register
from controller.core.transfer import Transfer


class Unfinished:
    def __init__(self) -> None:
        self.released = Register()
        self.scheduled: dict[str, Transfer] = {}
        self.remaining_bytes = 0
        """Of the released transfers."""
        self._weight = self._peak_weight = 0.0
        self._arrived: list[Transfer] = []
        self._future: list[tuple[float, int, Transfer]] = []

    def __len__(self) -> int:
        return len(self.released) + len(self.scheduled)

    def __iter__(self) -> Iterator[Transfer]:
        yield from self.released
        yield from self.scheduled.values()

    def get(self, key: str) -> Transfer | None:
        return self.released.get(key) or self.scheduled.get(key)

    @property
    def weight(self) -> float:
        """Of the released transfers."""
        # Once most of the sum has cancelled out, its rounding errors are all that is left of it.
        if self._weight < self._peak_weight * 1e-6:
            self._weight = self._peak_weight = math.fsum(each.weight for each in self.released)
        return self._weight

    def add(self, transfer: Transfer, scheduled: bool) -> None:
        if scheduled:
            self.scheduled[transfer.key] = transfer
            heappush(self._future, (transfer.release, transfer.arrival, transfer))
        else:
            self.released.put(transfer)
            self.remaining_bytes += transfer.remaining_bytes
            self._weight += transfer.weight
            if self._weight > self._peak_weight:
                self._peak_weight = self._weight
            self._arrived.append(transfer)

    def remove(self, transfer: Transfer) -> None:
        if transfer.key not in self.scheduled:
            self.released.remove([transfer])
            self.remaining_bytes -= transfer.remaining_bytes
            self._weight -= transfer.weight
            return
        del self.scheduled[transfer.key]
        if len(self._future) > 2 * len(self.scheduled):
            self._future = [entry for entry in self._future if not entry[2].withdrawn]
            heapify(self._future)

    def advance(self, delivered_bytes: int, completed: list[Transfer]) -> None:
        if completed:
            self.released.remove(completed)
            self._weight -= sum([transfer.weight for transfer in completed])
        self.remaining_bytes -= delivered_bytes

    def reweight(self, transfer: Transfer, weight: float) -> None:
        if transfer.key not in self.scheduled:
            self._weight += weight - transfer.weight
            self._peak_weight = max(self._peak_weight, self._weight)
        transfer.weight = weight

    def release(self, now: float, limit: int) -> bool:
        """Release scheduled transfers whose time has come. Return whether `limit` cut that short."""
        for _ in range(limit):
            if not self._future or self._future[0][0] > now:
                return False
            transfer = heappop(self._future)[2]
            if not transfer.withdrawn:
                self.add(self.scheduled.pop(transfer.key), scheduled=False)
        return True

    def take_due(self, now: float) -> list[Transfer]:
        """The transfers released by `now` that no earlier call returned."""
        arrived, self._arrived = self._arrived, []
        due = []
        for transfer in arrived:
            if transfer.release > now:
                self._arrived.append(transfer)
            elif not transfer.withdrawn:
                due.append(transfer)
        return due
