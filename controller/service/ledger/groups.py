"""The groups that have unfinished members, and what each commit must store of them."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from controller.service.store.records import Group, Result, transfer_key

RECENT_GROUPS = 20


class Groups:
    def __init__(self) -> None:
        self.unfinished: dict[str, Group] = {}
        """By key, oldest first."""
        self.flow_times: list[float] = []
        """Of those that have completed since the ticker last took them."""
        self.ended: tuple[dict[str, Group], dict[str, Group]] = {}, {}
        """The latest without a failure, and the latest with one. By key, oldest first."""
        self._changed: dict[str, Group] = {}

    def find(self, key: str, stored: Mapping[str, Group]) -> Group | None:
        return self.unfinished.get(key) or self._changed.get(key) or stored.get(key)

    def join(
        self,
        producer: str,
        name: str,
        stored: Mapping[str, Group],
        arrival: int,
        size_bytes: int,
        release: float,
    ) -> Group:
        """Count a new member. `release` is in Unix seconds."""
        key = transfer_key(producer, name)
        group = self.find(key, stored) or Group(arrival, key, release=release)
        group.opened = min(group.opened, release) if group.unfinished else release
        group.release = min(group.release, release)
        group.unfinished += 1
        group.size_bytes += size_bytes
        if group.unfinished == 1:
            self._forget_ending(key)
        self.unfinished[key] = self._changed[key] = group
        return group

    def begin(self, group: Group, release: float) -> None:
        """All its unfinished members have waited for others until now, which is no part of its flow time."""
        group.opened = max(group.opened, release)
        if not (group.completed or group.cancelled or group.failed):
            group.release = group.opened
        self._changed[group.key] = group

    def leave(self, group: Group, result: Result) -> None:
        group.unfinished -= 1
        group.undelivered_bytes += result.remaining_bytes
        group.completion = result.completion
        if result.failure:
            group.failed += 1
        elif result.remaining_bytes:
            group.cancelled += 1
        else:
            group.completed += 1
        self._changed[group.key] = group
        if not group.unfinished:
            del self.unfinished[group.key]
            self.note_ended(group)
            if not result.remaining_bytes:
                self.flow_times.append(group.completion - group.opened)

    def note_ended(self, group: Group) -> None:
        ended = self.ended[group.failed > 0]
        ended[group.key] = group
        if len(ended) > RECENT_GROUPS:
            del ended[next(iter(ended))]

    def begin_anew(self, key: str, stored: Mapping[str, Group], now: float) -> None:
        """For a new run of a copy. Earlier failures no longer count, nor anything if all has ended."""
        if group := self.find(key, stored):
            group.size_bytes -= group.undelivered_bytes
            group.failed, group.cancelled, group.undelivered_bytes, group.release = 0, 0, 0.0, now
            if not group.unfinished:
                group.completed, group.size_bytes, group.completion = 0, 0.0, now
            self._forget_ending(key)
            self._changed[key] = group

    def withdraw(self, key: str, stored: Mapping[str, Group], size_bytes: int, failed: Result) -> None:
        """A new member stands in for one that has failed."""
        if (group := self.find(key, stored)) and group.failed and failed.completion >= group.release:
            group.failed -= 1
            group.size_bytes -= size_bytes
            group.undelivered_bytes -= failed.remaining_bytes
            self._changed[key] = group

    def _forget_ending(self, key: str) -> None:
        for ended in self.ended:
            ended.pop(key, None)

    def take_changed(self) -> Sequence[Group]:
        """Copies, since the store reads them on its own thread."""
        changed, self._changed = self._changed, {}
        return [replace(group) for group in changed.values()]
