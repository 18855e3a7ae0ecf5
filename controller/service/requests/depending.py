"""Whether a new transfer may wait for what it names: the names must be known, and close no cycle."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

from controller.errors import describe_cycle, quote
from controller.protocol.dependencies import in_dependency_order
from controller.protocol.messages import Event
from controller.protocol.requests import Submit, rejection
from controller.service.ledger.dependencies import MOST_WAITS, Awaited, why_never
from controller.service.ledger.ledger import Ledger
from controller.service.store.records import Group, Result, split_key, transfer_key

_SEARCHED_IN_A_COMMIT = 200_000

Waits = list[tuple[Awaited, str | None]]
"""What has not completed, each with why it never will, if so."""


class Depending:
    """For the requests of one commit, whose `accepted` and `results` grow as they are decided."""

    def __init__(
        self,
        ledger: Ledger,
        accepted: Container[str],
        results: Mapping[str, Result],
        groups: Mapping[str, Group],
    ) -> None:
        self._ledger, self._accepted, self._results, self._groups = ledger, accepted, results, groups
        self._searched = 0
        self._goal: Awaited | None = None
        self._dead_ends: dict[Awaited, Awaited | None] = {}
        """What is known not to wait for `_goal`. So the many members of one group share one search."""

    def waits(self, producer: str, submit: Submit) -> Waits:
        """Once `refusal` has had none."""
        return [
            wait
            for name in submit.depends_on or ()
            for wait in self._look_up(transfer_key(producer, name)) or ()
        ]

    def refusal(self, producer: str, submits: Sequence[Submit]) -> Event | None:
        """Of transfers that are to be accepted together, and may name each other."""
        if not any(submit.depends_on for submit in submits):
            return None
        order = in_dependency_order(submits)
        if order.cycle:
            return rejection("invalid", f"depends_on: {order.cycle}", submits[order.stuck[0]])
        # What each of those that came before would wait for.
        new: dict[Awaited, list[Awaited]] = defaultdict(list)
        try:
            for place in order.places:
                if refusal := self._refusal(producer, submits[place], new, len(submits) > 1):
                    self._goal = None
                    return refusal
        finally:
            if len(submits) > 1:
                self._goal = None
        if self._ledger.dependencies.waits + sum(map(len, new.values())) > MOST_WAITS:
            return rejection(
                "backlog_full", f"the limit of {MOST_WAITS:,} open dependencies is reached", submits[0]
            )
        return None

    def _refusal(
        self, producer: str, submit: Submit, new: dict[Awaited, list[Awaited]], in_batch: bool
    ) -> Event | None:
        awaited: list[Awaited] = []
        for name in submit.depends_on or ():
            key = transfer_key(producer, name)
            waits = self._look_up(key)
            among_new = [each for each in (Awaited(key, False), Awaited(key, True)) if each in new]
            if waits is None and not among_new:
                why = f"depends_on: this producer has no transfer or group {quote(name)}; submit that first"
                return rejection("unknown_transfer", why, submit)
            awaited += [*among_new, *(each for each, _ in waits or ())]
        if awaited and submit.deadline is not None:
            why = f"deadline: none can be promised while it waits for {awaited[0]}"
            return rejection("deadline_unmeetable", why, submit)
        own = Awaited(transfer_key(producer, submit.id), False)
        new[own] = awaited
        if submit.group is None:
            return None
        group = Awaited(transfer_key(producer, submit.group), True)
        new[group].append(own)
        if group != self._goal and group in self._dead_ends:
            self._goal = None
        # Nobody can wait for a transfer that is not there yet. So only its group can close a cycle.
        if not awaited or not self._ledger.dependencies.is_awaited(group):
            return None
        if self._searched > _SEARCHED_IN_A_COMMIT and not in_batch:
            return rejection("unavailable", "the daemon is busy; send the same request again", submit)
        if path := self._path(awaited, group, new):
            names = [submit.id, *(split_key(each.key)[1] for each in path), submit.id]
            return rejection("invalid", f"depends_on: {describe_cycle(names)}", submit)
        if self._searched > 10 * _SEARCHED_IN_A_COMMIT and in_batch:
            return rejection(
                "too_large", "batch: too many of its members join groups that others wait for", submit
            )
        return None

    def _look_up(self, key: str) -> Waits | None:
        """None if it is the key of neither a transfer nor a group."""
        transfer, group = Awaited(key, False), self._ledger.groups.find(key, self._groups)
        waits: Waits = []
        if result := self._results.get(key):
            waits += [(transfer, why)] if (why := why_never(transfer, result)) else []
        elif key in self._accepted or key in self._ledger.engine:
            waits.append((transfer, None))
        elif group is None:
            return None
        if group and ((why := why_never(Awaited(key, True), group)) or group.unfinished):
            waits.append((Awaited(key, True), why))
        return waits

    def _path(
        self, starts: Sequence[Awaited], goal: Awaited, new: Mapping[Awaited, Sequence[Awaited]]
    ) -> list[Awaited]:
        """From one of `starts` to `goal`, each waiting for the next. Empty if there is none."""
        if goal != self._goal:
            self._goal, self._dead_ends = goal, {}
        before = self._dead_ends
        found = [each for each in dict.fromkeys(starts) if each not in before]
        before.update(dict.fromkeys(found))
        for waiter in found:
            if waiter == goal:
                path = [goal]
                while (previous := before[path[-1]]) is not None:
                    path.append(previous)
                return path[::-1]
            for each in (*self._ledger.dependencies.awaited_by(waiter), *new.get(waiter, ())):
                self._searched += 1
                if each not in before:
                    before[each] = waiter
                    found.append(each)
        return []
