"""Tells what an unfinished transfer or group is doing, when it should finish, and if it waits, why."""

import heapq
import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from controller.core.deadlines.promises import Late
from controller.core.forecast.forecast import SAMPLE_ROWS, Forecast, column
from controller.core.forecast.limited import Lag
from controller.core.transfers.batches import Batch, Transfer
from controller.core.transfers.holds import Cause
from controller.core.transfers.states import SCHEDULED
from controller.protocol.messages import Event
from controller.service.ledger.accounts import account_numbers
from controller.service.ledger.files import NEEDS_MOVERS
from controller.service.ledger.ledger import Ledger
from controller.service.status.bottlenecks import DISK, NETWORK, PORTS, Bottleneck, bottleneck_of
from controller.service.status.final_events import group_status, with_details
from controller.service.status.run_statuses import with_latest_run
from controller.service.store.records import Group, split_key

_STATES = ("running", "waiting", "scheduled", "paused")
"""A group has the first of these that one of its members has."""
_LISTED_PATHS = 4
"""A large transfer may take hundreds. Its status names those that carry the most."""
_KEPT_SECONDS_PER_ROW = 5e-6
"""Whatever is asked, forecasts take about a tenth of the time at most."""


class _GroupFigures(NamedTuple):
    state: str
    remaining_bytes: int
    granted_bytes: int
    finish: float
    telling_key: str
    """The member whose status says what holds the group back."""


class Statuses:
    """The ticker keeps up the causes that the engine cannot know."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._engine, self._timeline = ledger, ledger.engine, ledger.timeline
        self._quotas, self._files, self._promises = ledger.quotas, ledger.files, ledger.promises
        self.silent_nodes: Mapping[str, str] = {}
        """Those whose movers do not serve, with the reason."""
        self.halted: str | None = None
        """Why nothing moves."""
        self.mover_reason: Callable[[str, str, str], str | None] = self._without_movers
        """Given a key, src and dst: why that transfer waits, if it is to do with its movers."""
        self.mover_problem: Callable[[str, str], str | None] = lambda src, dst: None
        """Why nothing can go from one node to another, in spite of grants."""
        self._tick_began = ledger.timeline.now()
        self._forecast: Forecast | None = None
        self._figures: dict[int, _GroupFigures] = {}
        self._is_stale, self._kept_until = True, -math.inf

    @property
    def closed_nodes(self) -> Mapping[str, str]:
        """The nodes at which nothing moves, with the reason."""
        drained = self.ledger.drains.closed_nodes
        return ChainMap(drained, self.silent_nodes) if drained else self.silent_nodes  # type: ignore[arg-type]

    def note_change(self) -> None:
        self._is_stale, self._figures = True, {}

    def note_tick(self, began: float) -> None:
        self._tick_began = began
        self.note_change()

    def of(self, transfer: Transfer, ref: int | None = None, finish: float = math.inf) -> Event:
        """`finish` comes from `finishes`."""
        key, skew = transfer.key, self._timeline.skew
        situation = self._engine.situation(key, self.closed_nodes, self.halted)
        state: str = situation.state
        reason, bottleneck = situation.reason, None
        closed = transfer.src in self.closed_nodes or transfer.dst in self.closed_nodes
        if Cause.PAUSED in self._engine.holds(key):
            state, reason = "paused", None
        elif awaiting := self.ledger.dependencies.reason(key):
            state, reason = "waiting", awaiting
        elif state != "scheduled" and not closed and not self.halted:
            of_movers = state == "waiting" and self.mover_reason(key, transfer.src, transfer.dst)
            bottleneck = None if of_movers else bottleneck_of(self.ledger, transfer, situation)
            reason = of_movers or (bottleneck and bottleneck.reason) or reason
            if state == "waiting" and (drained := self.ledger.drains.in_the_way(transfer.src, transfer.dst)):
                # The forecast counts on the whole network.
                reason, finish = f"{reason} ({drained})", math.inf
            if problem := self.mover_problem(transfer.src, transfer.dst):
                reason, bottleneck = problem, Bottleneck(NETWORK)
        rate = self._rate(transfer)
        if (
            rate
            and rate < transfer.granted_bytes / self._engine.network.tick_seconds / 2
            and not (bottleneck and bottleneck.kind in (DISK, NETWORK))
        ):
            # Until more is known of its path, its own pace is the best guess.
            finish = max(finish, self._tick_began + transfer.remaining_bytes / rate)
        main_paths = heapq.nlargest(_LISTED_PATHS, situation.paths, key=itemgetter(1))
        status = Event(
            "status",
            split_key(key)[1],
            ref,
            state=state,
            reason=reason,
            remaining=transfer.remaining_bytes,
            weight=transfer.weight,
            release=transfer.release + skew,
            paths=[list(nodes) for nodes, _ in main_paths] or None,
            rate=rate,
            limited_by=bottleneck.kind if bottleneck else None,
            estimate=finish + skew if finish < math.inf else None,
            by=self.ledger.paused_by.get(key),
        )
        if promise := self._promises.open.get(key):
            status = replace(
                status, deadline=promise.deadline + skew, late=promise.late.cause if promise.late else None
            )
        if (expires := self.ledger.history.expiries.times.get(key)) is not None:
            status = replace(status, expire=expires + skew)
        group = self._quotas.group_of(transfer.tag)
        ends, file = (transfer.src, transfer.dst), self._files.unfinished.get(key)
        return with_details(status, *ends, transfer.size_bytes, file, group.key if group else None)

    def of_all(self, transfers: Batch) -> list[Event]:
        return [
            self.of(each, None, finish)
            for each, finish in zip(transfers, self.finishes(transfers), strict=True)
        ]

    def of_groups(self, groups: Sequence[Group]) -> list[Event]:
        self._work_out([group for group in groups if group.unfinished and group.number not in self._figures])
        latest = self.ledger.history.runs.latest
        return [
            with_latest_run(
                self._of_group(group) if group.unfinished else group_status(group), latest.get(group.key)
            )
            for group in groups
        ]

    def states(self, transfers: Batch) -> list[str]:
        """Much quicker than a status for each."""
        return [_STATES[code] for code in _state_codes(transfers).tolist()]

    def finishes(self, transfers: Batch, capped: bool = True) -> list[float]:
        """When each should finish, on the timeline. It is infinite while something stops the transfer.

        If `capped`, it is no later than what is booked for the transfer.
        """
        if self.halted or not transfers:
            return [math.inf] * len(transfers)
        finishes = self._current_forecast().finishes(transfers)
        if capped and self._promises.open:
            booked_until = np.array(list(map(self._promises.booked_until, transfers.keys)))
            finishes = np.where(finishes < math.inf, np.minimum(finishes, booked_until), finishes)
        if self.closed_nodes:
            names, src, dst = transfers.node_names, transfers.src, transfers.dst
            closed = [node for node in np.union1d(src, dst).tolist() if names[node] in self.closed_nodes]
            finishes[np.isin(src, closed) | np.isin(dst, closed)] = math.inf
        times: list[float] = np.maximum(
            finishes, self._tick_began + self._engine.network.tick_seconds
        ).tolist()
        return times

    def with_estimates(self, broken: Sequence[Late]) -> list[Late]:
        """The engine's own estimate is the end of a new booking, and the policy may be quicker than that."""
        unfinished = [late for late in broken if late.key in self._engine]
        if not unfinished:
            return []
        transfers = self._engine.find([late.key for late in unfinished])[0]
        finishes = self.finishes(transfers, capped=False)
        if self.ledger.drains.standing:
            unfinished = list(map(self._blaming_drains, unfinished, transfers))
        return [
            late._replace(estimate=min(finish, late.estimate or math.inf)) if finish < math.inf else late
            for late, finish in zip(unfinished, finishes, strict=True)
        ]

    def _blaming_drains(self, late: Late, transfer: Transfer) -> Late:
        drains, ends = self.ledger.drains, (transfer.src, transfer.dst)
        if closed := next(filter(None, map(drains.closed_nodes.get, ends)), None):
            return late._replace(cause=closed)
        drained = drains.in_the_way(*ends)
        return late._replace(cause=f"{late.cause} ({drained})") if drained else late

    def _rate(self, transfer: Transfer) -> float | None:
        """What has arrived lately. Before the first report, it is what its grant should come to."""
        if not transfer.granted_bytes:
            return None
        if (real := self.ledger.meter.of_transfers.rate(transfer.key)) is not None:
            return real
        limits = self._engine.limits
        known = limits.ceiling(*limits.scopes(transfer.src, transfer.dst)).most_bytes_per_second
        return min(transfer.granted_bytes / self._engine.network.tick_seconds, known)

    def _without_movers(self, key: str, src: str, dst: str) -> str | None:
        return NEEDS_MOVERS if key in self._files.unfinished else None

    def _current_forecast(self) -> Forecast:
        now, rows = self._timeline.now(), len(self._engine)
        if self._forecast is None or (self._is_stale and now >= self._kept_until):
            lags = {
                path: Lag(lag.rate, lag.usual_size_bytes) for path, lag in self.ledger.meter.lags().items()
            }
            self._forecast = Forecast(self._engine, self._tick_began, lags)
            self._is_stale = False
            self._kept_until = now + _KEPT_SECONDS_PER_ROW * (min(rows, SAMPLE_ROWS) + rows / 10)
        return self._forecast

    def _work_out(self, groups: Sequence[Group]) -> None:
        """One pass over the backlog serves all these groups."""
        if not groups:
            return
        accounts, everything = list(map(self._quotas.account_of, groups)), self._engine.unfinished()
        numbers = account_numbers(everything.tag)
        place_of = np.full(max(accounts) + 2, -1)
        place_of[accounts] = range(len(groups))
        places = place_of.take(numbers, mode="clip")
        members, places = everything[places >= 0], places[places >= 0]
        remaining, granted = (
            np.bincount(places, each, len(groups))
            for each in (members.remaining_bytes, members.granted_bytes)
        )
        has_state = np.zeros((len(groups), len(_STATES)), bool)
        has_state[places, _state_codes(members)] = True
        # Of very many members a sample will do, with one of each group and those that have the most left.
        sampled = np.zeros(len(groups), np.int64)
        sampled[places] = np.arange(len(members))
        stride = -(-len(members) // 5000)
        is_large = members.remaining_bytes > (remaining / 100)[places]
        sampled = np.concatenate(
            [sampled, np.arange(0, len(members), stride), np.flatnonzero(is_large)[:5000]]
        )
        finish = np.full(len(groups), -math.inf)
        np.maximum.at(finish, places[sampled], self.finishes(members[sampled]))
        # Where some run, one of those tells. Later entries overwrite earlier ones.
        telling, order = (
            np.zeros(len(groups), np.int64),
            np.argsort(-_state_codes(members)[sampled], kind="stable"),
        )
        telling[places[sampled][order]] = sampled[order]
        running = np.flatnonzero(members.granted_bytes)
        telling[places[running]] = running
        telling_keys = members[telling].keys
        for place, group in enumerate(groups):
            self._figures[group.number] = _GroupFigures(
                _STATES[has_state[place].argmax()],
                int(remaining[place]),
                int(granted[place]),
                float(finish[place]),
                telling_keys[place],
            )

    def _of_group(self, group: Group) -> Event:
        state, remaining_bytes, granted_bytes, finish, telling_key = self._figures[group.number]
        member = self._engine.transfer(telling_key)
        telling = self.of(member) if member else Event("status", None)
        tags = (2 * self._quotas.account_of(group) + as_json for as_json in (0, 1))
        real = [rate for tag in tags if (rate := self.ledger.meter.of_tags.rate(tag)) is not None]
        rate = sum(real) if real else granted_bytes / self._engine.network.tick_seconds
        return replace(
            group_status(group, remaining_bytes),
            state=state,
            rate=rate if granted_bytes else None,
            reason=telling.reason if telling.limited_by not in (None, PORTS) else None,
            limited_by=telling.limited_by,
            estimate=finish + self._timeline.skew if finish < math.inf else None,
        )


def _state_codes(transfers: Batch) -> NDArray[np.int64]:
    """Places in `_STATES`."""
    paused, scheduled = (
        column(transfers, "held") & Cause.PAUSED.value > 0,
        (column(transfers, "state") == SCHEDULED) & (column(transfers, "held") & Cause.DEPENDING.value == 0),
    )
    return np.select([paused, scheduled, transfers.granted_bytes > 0], [3, 2, 0], 1)
