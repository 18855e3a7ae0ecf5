"""Which of a node's movers serve it: one, or a pool. One that was started by mistake gets no file. No I/O."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from controller.filepaths import shown
from controller.protocol.grants import FILES, Card, ProgressEntry
from controller.protocol.instances import Introduction, Standing, instance_id
from controller.protocol.paths import PeerNote

_MOST_INSTANCES = 16
_QUIET_SECONDS = 1.0
"""Several of a mover's heartbeats."""
_LISTEN_SECONDS = 0.5
"""A new daemon gives the mover that served before this long to speak."""

log = structlog.get_logger()


@dataclass(slots=True)
class Instance:
    """One run of a mover. Those that have neither a card nor an introduction count as one."""

    id: str
    first_heard: float
    heard: float = -math.inf
    abilities: tuple[str, ...] = ()
    card: Card | None = None
    introduction: Introduction | None = None
    notes: tuple[PeerNote, ...] = ()
    refusal: str = ""

    @property
    def moves_files(self) -> bool:
        return FILES in self.abilities

    @property
    def root(self) -> tuple[str, str] | None:
        """The host and the path, if it says."""
        return (self.introduction.host, self.introduction.root) if self.introduction else None

    @property
    def pool(self) -> str:
        return self.introduction.pool if self.introduction and self.moves_files else ""

    @property
    def problem(self) -> str:
        return self.introduction.problem if self.introduction else ""

    def has_root_of(self, other: "Instance") -> bool:
        """The movers of a pool have it under one path, on any host."""
        if self.pool and other.pool:
            return self.pool == other.pool
        return self.root is not None and self.root == other.root

    @property
    def has_served(self) -> bool:
        return self.introduction is not None and self.introduction.standing == "serving"

    def __str__(self) -> str:
        if self.root:
            return shown(":".join(self.root).encode())
        return shown(f"{self.card.host}:{self.card.port}".encode()) if self.card else "an unknown address"


def instance_of(entry: ProgressEntry) -> str:
    return entry.mover.instance if entry.mover else instance_id(entry.card.fingerprint) if entry.card else ""


class Seat:
    """The holder keeps it for as long as it speaks."""

    def __init__(self, node: str, listens_since: float, has_begun_files: Callable[[], bool]) -> None:
        self.holder: Instance | None = None
        self.why_empty = ""
        self.instances: dict[str, Instance] = {}
        self._node, self._listens_since, self._has_begun_files = node, listens_since, has_begun_files
        self.last_path: str | None = None
        """The root of the last holder that moved files."""
        self._last_pool = ""

    @property
    def members(self) -> list[Instance]:
        """The holder, and then the others of its pool."""
        if (holder := self.holder) is None or not holder.pool:
            return [holder] if holder else []
        pool = (each for each in self.instances.values() if each.pool == holder.pool and not each.refusal)
        return [holder, *(each for each in pool if each is not holder)]

    def hear(self, entry: ProgressEntry, now: float) -> Instance:
        if (id := instance_of(entry)) not in self.instances and len(self.instances) >= _MOST_INSTANCES:
            others = [each for each in self.instances.values() if each is not self.holder]
            del self.instances[min(others, key=lambda each: each.heard).id]
        instance = self.instances.setdefault(id, Instance(id, now))
        instance.heard, instance.abilities = now, entry.can
        instance.card, instance.introduction, instance.notes = entry.card, entry.mover, entry.notes
        if entry.mover and entry.mover.standing == "refused" and not instance.refusal:
            instance.refusal = "it was started beside another mover of this node, and must be started again"
        return instance

    def lose(self, entry: ProgressEntry) -> None:
        """A released mover does not say who is leaving."""
        for each in list(self.instances.values()):
            if each.id == entry.mover.instance if entry.mover else not (each.introduction or each.refusal):
                del self.instances[each.id]
                if each is self.holder:
                    self.holder = None

    def decide(self, now: float, timeout_seconds: float) -> None:
        self.instances = {
            id: each for id, each in self.instances.items() if each.heard >= now - timeout_seconds
        }
        if self.holder and self.instances.get(self.holder.id) is not self.holder:
            self.holder = None
        others = [each for each in self.instances.values() if each is not self.holder]
        if self.holder and self.holder.moves_files:
            self._refuse_rivals(self.holder, others)
        self.why_empty = next((each.refusal for each in others if each.refusal), "")
        candidates = [each for each in others if not each.refusal]
        best = max(candidates, key=lambda each: _claim(each, now, self.last_path), default=None)
        if best and self._is_vacant_for(best, now) and self._may_take(best, now):
            self.holder = best
        if self.holder and self.holder.problem:
            self.holder = next((each for each in self.members if not each.problem), self.holder)
        if self.holder and self.holder.moves_files:
            self.last_path = self.holder.root[1] if self.holder.root else None
            self._last_pool = self.holder.pool

    def standings(self) -> list[Standing]:
        return [self._standing(each) for each in self.instances.values() if each.introduction]

    def _standing(self, instance: Instance) -> Standing:
        if instance is self.holder:
            return Standing(instance.id, "serving")
        if instance.refusal:
            return Standing(instance.id, "refused", instance.refusal)
        if self.holder and instance.pool and instance.pool == self.holder.pool:
            return Standing(instance.id, "serving", is_first=False)
        reason = f"{self._node} is served by the mover at {self.holder}" if self.holder else self.why_empty
        return Standing(instance.id, "waiting", reason)

    def _refuse_rivals(self, holder: Instance, others: list[Instance]) -> None:
        for other in others:
            runs_beside = (
                min(holder.heard, other.heard) > max(holder.first_heard, other.first_heard) + _QUIET_SECONDS
            )
            if other.moves_files and runs_beside and not other.refusal and not other.has_root_of(holder):
                other.refusal = (
                    f"{self._node} already has a file mover, at {holder}. Files must go to one root only"
                )
                if other.pool and holder.pool:
                    other.refusal += (
                        ", and this one has another path or other flags, or lacks the pool's mark"
                    )
                elif other.pool or holder.pool:
                    other.refusal += ". To share it, all its movers need --pool"
                log.warning(
                    "a second mover gets no files", node=self._node, serving=str(holder), second=str(other)
                )

    def _is_vacant_for(self, candidate: Instance, now: float) -> bool:
        if (holder := self.holder) is None or (candidate.moves_files and not holder.moves_files):
            return True
        if not holder.heard < now - _QUIET_SECONDS <= candidate.heard:
            return False
        # As after a crash of which the broker has not heard yet.
        may_be_same_root = None in (holder.root, candidate.root) or candidate.has_root_of(holder)
        return not holder.moves_files or (candidate.moves_files and may_be_same_root)

    def _may_take(self, candidate: Instance, now: float) -> bool:
        if not candidate.moves_files or not candidate.root:
            return True
        is_elsewhere = self.last_path not in (None, candidate.root[1])
        if self._last_pool and candidate.pool:
            is_elsewhere |= self._last_pool != candidate.pool
        if is_elsewhere and self._has_begun_files():
            self.why_empty = (
                f"transfers have begun under the root {shown(str(self.last_path).encode())}, and "
                f"the mover at {candidate} has another. Start one on that root, or cancel them"
            )
            return False
        return candidate.has_served or now >= self._listens_since + _LISTEN_SECONDS


def _claim(instance: Instance, now: float, last_path: str | None) -> tuple[bool, bool, bool, bool, float]:
    uptime = instance.introduction.uptime if instance.introduction else now - instance.first_heard
    is_heard = instance.heard >= now - _QUIET_SECONDS
    has_same_root = instance.root is not None and instance.root[1] == last_path
    return is_heard, instance.moves_files, has_same_root, instance.has_served, uptime
