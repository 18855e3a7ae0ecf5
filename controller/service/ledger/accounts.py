"""What each producer has unfinished, and whether it may add more."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.config import Config
from controller.core.transfers.batches import Batch
from controller.protocol.messages import Code
from controller.service.ledger.shares import Shares
from controller.service.store.records import Group
from controller.units import format_size


@dataclass(slots=True)
class _Usage:
    producer: str
    transfers: int = 0
    size_bytes: int = 0
    share_number: int = 0


@dataclass(slots=True)
class _Account:
    """A producer's transfers of one group, or those without a group."""

    name: str
    usage: _Usage
    group: Group | None
    transfers: int = 0


class Quotas:
    """The engine carries each transfer's account and encoding as a number, its tag."""

    def __init__(self, shares: Shares) -> None:
        self._shares = shares
        self._share_numbers = np.zeros(16, np.int32)
        """By the number of an account."""
        self._usage: dict[str, _Usage] = {}
        self._numbers: dict[str, int] = {}
        """By producer, or by the key of a group, which no producer's name can equal."""
        self._accounts: dict[int, _Account] = {}
        self._spare: list[int] = []
        self._total = 0

    @property
    def producers(self) -> Collection[str]:
        """Those that have unfinished transfers."""
        return self._usage.keys()

    def refusal(
        self, config: Config, producer: str, transfers: int, size_bytes: int
    ) -> tuple[Code, str] | None:
        """Why the producer may not add this many transfers, of this size in all."""
        if self._total + transfers > config.limits.backlog:
            return "backlog_full", f"the limit of {config.limits.backlog:,} unfinished transfers is reached"
        own, usage = config.producer(producer), self._usage.get(producer) or _Usage(producer)
        most = _most_transfers(config, producer)
        if most is not None and usage.transfers + transfers > most:
            return "backlog_full", f"{producer} has its limit of {most:,} unfinished transfers"
        if own.max_backlog_bytes is not None and usage.size_bytes + size_bytes > own.max_backlog_bytes:
            return "backlog_full", over_limit(
                producer, own.max_backlog_bytes, usage.size_bytes, size_bytes, "unfinished transfers"
            )
        return None

    def add(
        self, producer: str, as_json: int, size_bytes: int, group: Group | None = None, transfers: int = 1
    ) -> int:
        """Count more transfers, of this size in all, and return their tag."""
        name = producer if group is None else group.key
        number = self._numbers.get(name)
        if number is None:
            number = self._numbers[name] = self._spare.pop() if self._spare else len(self._accounts)
            self._accounts[number] = _Account(name, self._usage_of(producer), group)
            if number == len(self._share_numbers):
                self._share_numbers = np.resize(self._share_numbers, 2 * number)
            self._share_numbers[number] = self._usage[producer].share_number
        account = self._accounts[number]
        account.transfers += transfers
        account.usage.transfers += transfers
        account.usage.size_bytes += size_bytes
        self._total += transfers
        return 2 * number + as_json

    def add_many(
        self,
        producers: Sequence[str],
        as_json: Sequence[int],
        sizes: Sequence[int],
        groups: Sequence[Group | None],
    ) -> NDArray[np.int32]:
        tags, start = np.array(as_json, np.int32), 0
        for (producer, group), run in groupby(zip(producers, groups, strict=True)):
            end = start + len(list(run))
            tags[start:end] += self.add(producer, 0, sum(sizes[start:end]), group, end - start)
            start = end
        return tags

    def remove(self, ended: Batch) -> None:
        numbers = account_numbers(ended.tag)
        order = np.argsort(numbers)
        sizes, start = ended.size_bytes[order].tolist(), 0
        self._total -= len(sizes)
        for number, count in zip(
            *(each.tolist() for each in np.unique(numbers, return_counts=True)), strict=True
        ):
            account = self._accounts[number]
            account.transfers -= count
            account.usage.transfers -= count
            account.usage.size_bytes -= sum(sizes[start : start + count])
            start += count
            if not account.transfers:
                del self._numbers[account.name], self._accounts[number]
                self._spare.append(number)
            if not account.usage.transfers:
                del self._usage[account.usage.producer]

    def share_numbers(self, tags: ArrayLike) -> NDArray[np.int32]:
        """For `Arrivals.producer`."""
        return self._share_numbers.take(account_numbers(np.asarray(tags, np.int32)))

    def producer_of(self, account: int) -> str:
        return self._accounts[account].usage.producer

    def unfinished(self) -> Iterator[tuple[str, int, int]]:
        """Each producer that has any, with their number and their whole size."""
        return ((each.producer, each.transfers, each.size_bytes) for each in self._usage.values())

    def group_of(self, tag: int) -> Group | None:
        return self._accounts[tag >> 1].group

    def account_of(self, group: Group) -> int:
        """Of a group that has unfinished members."""
        return self._numbers[group.key]

    def _usage_of(self, producer: str) -> _Usage:
        if producer not in self._usage:
            self._usage[producer] = _Usage(
                producer, share_number=self._shares.number_of(producer, self._usage)
            )
        return self._usage[producer]


def quota_ratio(config: Config, producer: str, transfers: int, size_bytes: int) -> float:
    """How much it uses of the nearer of its two limits."""
    limits = (
        (transfers, _most_transfers(config, producer)),
        (size_bytes, config.producer(producer).max_backlog_bytes),
    )
    return max((used / max(1, limit) for used, limit in limits if limit is not None), default=0.0)


def _most_transfers(config: Config, producer: str) -> int | None:
    own = config.producer(producer).max_backlog
    return config.limits.backlog_per_producer if own is None else own


def why_too_heavy(config: Config, producer: str, weight: float) -> str | None:
    limit = config.producer(producer).max_weight
    if limit is None or weight <= limit:
        return None
    return f"weight: {weight:.15g} is above the limit of {limit:.15g} for {producer}"


def over_limit(producer: str, limit_bytes: int, used_bytes: int, more_bytes: int, what: str) -> str:
    return (
        f"size: {producer} may have {format_size(limit_bytes)} in {what}. "
        f"It has {format_size(used_bytes)}, and asks for {format_size(more_bytes)} more"
    )


def account_numbers(tags: NDArray[np.int32]) -> NDArray[np.int32]:
    return tags >> 1


def as_json(tags: NDArray[np.int32]) -> Sequence[int]:
    """For each tag, 1 if its producer reads JSON."""
    flags: list[int] = (tags & 1).tolist()
    return flags
