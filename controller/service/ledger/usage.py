"""Tallies the transfers that end, by producer, for the next commit."""

from collections.abc import Callable, Mapping

import numpy as np

from controller.core.transfers.batches import Batch
from controller.protocol.files import FileCopy
from controller.service.ledger.accounts import account_numbers
from controller.service.store.records import Tally
from controller.service.store.usage import minute_of


class Tallies:
    def __init__(self, producer_of: Callable[[int], str]) -> None:
        """`producer_of` is given the number of an account."""
        self._producer_of = producer_of
        self._unstored: dict[tuple[int, str], Tally] = {}

    def add(self, ended: Batch, at: float, skew: float, failed: bool, files: Mapping[str, FileCopy]) -> None:
        accounts, places = np.unique(account_numbers(ended.tag), return_inverse=True)
        is_complete = ended.remaining_bytes == 0
        moved = ended.size_bytes - ended.remaining_bytes
        if files and len(tiny := np.flatnonzero(moved == 1)):
            # The transfer of an empty file or a folder has a size of one byte.
            moved[tiny] = [min(1, files[key].size) if key in files else 1 for key in ended[tiny].keys]
        # In three parts, each of whose sums a double holds exactly.
        parts = [moved >> shift & 2**21 - 1 for shift in (0, 21, 42)]
        columns = (None, is_complete, (at - ended.release) * is_complete, *parts)
        sums = (np.bincount(places, column).tolist() for column in columns)
        for account, count, completed, flow_time, low, middle, high in zip(
            accounts.tolist(), *sums, strict=True
        ):
            rest, size_bytes = count - int(completed), int(low) + (int(middle) << 21) + (int(high) << 42)
            tally = Tally(int(completed), rest * failed, rest * (not failed), size_bytes, flow_time)
            place = minute_of(at + skew), self._producer_of(account)
            self._unstored[place] = self._unstored[place].plus(tally) if place in self._unstored else tally

    def take(self) -> dict[tuple[int, str], Tally]:
        unstored, self._unstored = self._unstored, {}
        return unstored
