"""The groups that have unfinished members, and what each commit must store of them."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from controller.service.store.records import Group, Result, transfer_key


class Groups:
    def __init__(self) -> None:
        self.unfinished: dict[str, Group] = {}
        """By key, oldest first."""
        self.flow_times: list[float] = []
        """Of those that have completed since the ticker last took them."""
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
            if not result.remaining_bytes:
                self.flow_times.append(group.completion - group.opened)

    def take_changed(self) -> Sequence[Group]:
        """Copies, since the store reads them on its own thread."""
        changed, self._changed = self._changed, {}
        return [replace(group) for group in changed.values()]
