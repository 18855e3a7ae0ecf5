"""The deadlines that were promised, and what becomes of them."""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from itertools import islice
from typing import NamedTuple

import numpy as np

from controller.core.backlog.limits.limits import Limits
from controller.core.deadlines.bookable import Bookable
from controller.core.deadlines.booked_bytes import BookedBytes
from controller.core.deadlines.booking_trials import BookingTrials, Need, Trial, least_end
from controller.core.deadlines.bookings import Booking
from controller.core.deadlines.rebooking import Ages, Method, Rebooking
from controller.core.deadlines.tick_numbers import TickNumbers
from controller.core.fabric.network import Network
from controller.core.transfers.batches import Arrivals, Batch, Booked
from controller.core.transfers.states import QUEUED
from controller.core.transfers.table import Transfers

MOST_PROMISES = 100_000
HORIZON_SECONDS = 366 * 86_400.0
"""Nothing is booked further ahead than this."""
_MOST_TRIED = 5000
"""With more promises than this, trying them all on a smaller network would delay a tick."""
_REPAIRS_A_TICK = 1024
_ESTIMATES_A_TICK = 64
"""These two count batches: promises with the same nodes and times are booked together."""


class Late(NamedTuple):
    key: str
    cause: str
    estimate: float | None
    """When it should now be done. None if that cannot be known."""


_Batches = dict[Need, list[tuple[int, int]]]
"""By a need of no bytes, the (row, bytes) that have its nodes and ticks."""


class Promises:
    def __init__(self, network: Network, transfers: Transfers, margin_ticks: int, ages: Ages) -> None:
        """A new promise is booked to end `margin_ticks` before its deadline. Only repairs may use those."""
        self.deadlines: dict[int, float] = {}
        """By row."""
        self._table, self._margin_ticks = transfers, margin_ticks
        self._clock = TickNumbers(network.tick_seconds)
        self._admission = BookingTrials(network, self._clock)
        self._rebooking = Rebooking(self._admission, ages)
        self._booked = BookedBytes(self._clock)
        self._closed: Set[str] = frozenset()
        self._short: dict[int, str] = {}
        """The rows that have more bytes left than are booked, each with why."""
        self._broken: set[int] = set()
        """The rows whose deadlines cannot be kept."""
        self._stuck: set[int] = set()
        """Those of them for which nothing can be booked until something changes."""
        self._late: dict[str, Late] = {}
        """By key, those that the caller has not been told of."""

    # Making them

    def can_promise(self, arrivals: Arrivals, deadlines: Sequence[float | None], now: float) -> bool:
        batches = self._new_batches(arrivals, range(len(deadlines)), deadlines, now)
        if not batches:
            return True
        if not self._has_room(batches):
            return False
        return self._admission.fits(_needs(batches)) or self._way_to_rebook(batches, now) is not None

    def earliest(self, arrivals: Arrivals, now: float) -> float | None:
        count = len(np.asarray(arrivals.src))
        batches = self._new_batches(arrivals, range(count), [0.0] * count, now)
        if not batches or not self._has_room(batches):
            return None
        if (end := self._soonest_end(_needs(batches))) is None:
            return None

        def fits_by(end: int) -> bool:
            moved = {need._replace(end=end): members for need, members in batches.items()}
            return self._admission.fits(_needs(moved)) or self._way_to_rebook(moved, now) is not None

        return self._clock.time_of(
            least_end(fits_by, end, max(need.first for need in batches)) + self._margin_ticks
        )

    def add(self, arrivals: Arrivals, rows: list[int], deadlines: Sequence[float | None], now: float) -> None:
        for row, deadline in zip(rows, deadlines, strict=True):
            if deadline is not None:
                self.deadlines[row] = deadline
        batches = self._new_batches(arrivals, rows, deadlines, now)
        if not batches or (
            any(map(self._rebooking.is_urgent, _needs(batches))) and self._rebook(batches, now)
        ):
            return
        if not self._book(batches) and not self._rebook(batches, now):
            cause = "there was too little time left when it was booked again"
            self._short |= {row: cause for members in batches.values() for row, _ in members}

    # Keeping them

    def begin_tick(self, now: float, closed: Set[str]) -> list[Booked]:
        if not self.deadlines:
            self._clock.begin(now)
            return []
        tick = self._clock.begin(now)
        if closed != self._closed:
            self._closed = frozenset(closed)
            self.try_again()
        behind = "fewer bytes moved than were booked: a circuit failed, its movers are slow, or time was lost"
        self._short |= dict.fromkeys(self._booked.open(tick), behind)
        if self._short:
            self._clock.next_tick = tick
            self._repair()
            self._booked.open(tick)
            self._clock.next_tick = tick + 1
        state = self._table.state
        return self._booked.in_tick(tick, self._admission.network, lambda row: state[row] == QUEUED)

    def note_progress(self, moved: Batch) -> None:
        for row in self.deadlines.keys() & moved.rows.tolist():
            if remaining_bytes := self._table.remaining_bytes[row]:
                self._booked.shrink_to(row, remaining_bytes)
            else:
                self.forget(row)

    def forget(self, row: int) -> None:
        if self.deadlines.pop(row, None) is not None:
            self._booked.shrink_to(row, 0)
            self._short.pop(row, None)
            self._broken.discard(row)
            self._stuck.discard(row)

    def adapt(self, bookable: Bookable) -> None:
        """To a change of the network, or of the parts that work."""
        void = self._admission.adapt(bookable)
        rows = self._booked.give_up(booking for timetable in void for booking in timetable.bookings)
        self._short |= dict.fromkeys(rows, "the network has lost ports or links that were booked")
        self.try_again()

    def broken_on(self, bookable: Bookable) -> list[str]:
        """The keys of those that `adapt` would break, or of all if there are too many to try."""
        if len(self.deadlines) > _MOST_TRIED:
            return Batch(self._table, np.fromiter(self.deadlines.keys() - self._broken, np.int32)).keys
        unchanged = (self._table, self._rebooking, *self._admission.parts_that_adapt_replaces())
        trial = copy.deepcopy(self, {id(each): each for each in unchanged})
        trial.take_late()
        trial.adapt(bookable)
        while not trial._broken.issuperset(trial._short):
            trial._repair()
        return [late.key for late in trial.take_late()]

    def limit(self, limits: Limits) -> None:
        for timetable, cause in self._admission.limit(limits):
            self._short |= dict.fromkeys(self._booked.give_up(timetable.bookings), cause)
        self.try_again()

    def try_again(self, row: int | None = None) -> None:
        """What kept this transfer from being booked may have ended. None stands for all."""
        for each in list(self._stuck) if row is None else self._stuck & {row}:
            self._stuck.remove(each)
            self._short[each] = ""

    def take_late(self) -> list[Late]:
        late, self._late = self._late, {}
        return list(late.values())

    def _repair(self) -> None:
        """Book the missing bytes, first for the promises that can still be kept."""
        for need, members in islice(self._short_batches(broken=False), _REPAIRS_A_TICK):
            if not self._book({need: members}):
                for member in sorted(members, key=lambda member: member[1]):
                    if not self._book({need: [member]}):
                        break
                for row, _ in members:
                    if row in self._short:
                        self._broken.add(row)
                        key = self._key(row)
                        self._late[key] = Late(key, self._obstacle(row) or self._short[row], None)
        for need, members in islice(self._short_batches(broken=True), _ESTIMATES_A_TICK):
            free = [member for member in members if not self._is_stopped(member[0])]
            if free and (end := self._soonest_end(_needs({need: free}))) is not None:
                self._book({need._replace(end=end): free})
            for row, _ in members:
                if self._short.pop(row, None) is not None:
                    self._stuck.add(row)
                elif late := self._late.get(self._key(row)):
                    self._late[late.key] = late._replace(
                        estimate=self._clock.time_of(self._booked.last_end(row))
                    )

    def _short_batches(self, broken: bool) -> Iterable[tuple[Need, list[tuple[int, int]]]]:
        table, clock, batches = self._table, self._clock, _Batches()
        for row in [row for row in self._short if (row in self._broken) == broken]:
            if missing_bytes := table.remaining_bytes[row] - self._booked.of(row):
                ticks = (
                    0 if broken else clock.last_end(self.deadlines[row]),
                    clock.first_tick(table.release[row]),
                )
                batches.setdefault(Need(*ticks, *self._ends(row), 0), []).append((row, missing_bytes))
            else:
                del self._short[row]
        return sorted(batches.items())

    def _obstacle(self, row: int) -> str | None:
        network = self._admission.network
        for node in self._ends(row):
            if not network.tick_bytes(node):
                return f"node {node} is drained, or missing from the config"
            if node in self._closed:
                return f"nothing moves at {node}: its mover or the switch does not answer"
        if self._table.held[row]:
            return "it is paused, or was set aside because its movers moved nothing"
        usable = self._admission.bookable.node_ports
        dead = [node for node in self._ends(row) if usable(node) < network.degrees[node]]
        return f"{' and '.join(dead)}: some ports are dead" if dead else None

    def _is_stopped(self, row: int) -> bool:
        return bool(self._table.held[row]) or not self._closed.isdisjoint(self._ends(row))

    def _key(self, row: int) -> str:
        return Batch(self._table, np.array([row], np.int32)).keys[0]

    def _ends(self, row: int) -> tuple[str, str]:
        table = self._table
        return table.node_names[table.src[row]], table.node_names[table.dst[row]]

    # Booking

    def _new_batches(
        self, arrivals: Arrivals, rows: Sequence[int], deadlines: Sequence[float | None], now: float
    ) -> _Batches:
        clock, names, batches = self._clock, self._table.node_names, _Batches()
        sizes = arrivals.size_bytes if arrivals.remaining_bytes is None else arrivals.remaining_bytes
        columns = (
            np.asarray(each).tolist() for each in (arrivals.src, arrivals.dst, sizes, arrivals.release)
        )
        for row, deadline, src, dst, size_bytes, release in zip(rows, deadlines, *columns, strict=True):
            if deadline is not None:
                begins = max(release, now) if now < math.inf else release
                end = clock.last_end(min(deadline, begins + HORIZON_SECONDS)) - self._margin_ticks
                need = Need(end, clock.first_tick(begins), names[src], names[dst], 0)
                batches.setdefault(need, []).append((row, size_bytes))
        return batches

    def _has_room(self, batches: _Batches) -> bool:
        return len(self.deadlines) + sum(map(len, batches.values())) <= MOST_PROMISES

    def _soonest_end(self, needs: Sequence[Need]) -> int | None:
        horizon_ticks = int(HORIZON_SECONDS / self._clock.tick_seconds) - self._margin_ticks - 1
        return self._admission.soonest_end(needs, min(need.first for need in needs) + horizon_ticks)

    def _book(self, batches: _Batches) -> bool:
        trial = self._admission.book(_needs(batches))
        if trial is not None:
            self._enter(trial, batches)
        return trial is not None

    def _way_to_rebook(self, new: _Batches, now: float) -> tuple[list[Booking], _Batches, Method] | None:
        """The bookings to give up, all that must then be booked, and how."""
        clock, table = self._clock, self._table
        now = now if now < math.inf else clock.time_of(min(need.first for need in new))
        moved = self._rebooking.in_the_way(_needs(new), self._may_move)
        if moved is None:
            return None
        batches = {need: list(members) for need, members in new.items()}
        booked_bytes = Counter[int]()
        for members in (members for booking in moved for members in booking.members):
            booked_bytes.update(members)
        for row, size_bytes in booked_bytes.items():
            end = clock.last_end(min(self.deadlines[row], now + HORIZON_SECONDS)) - self._margin_ticks
            need = Need(end, clock.first_tick(max(now, table.release[row])), *self._ends(row), 0)
            batches.setdefault(need, []).append((row, size_bytes))
        method = self._rebooking.method_for(_needs(batches), moved, clock.next_tick)
        return None if method is None else (moved, batches, method)

    def _may_move(self, booking: Booking) -> bool:
        """Not if it has had to use its margin."""
        if booking.end > self._clock.last_end(booking.due) - self._margin_ticks:
            return False
        rows = (row for members in booking.members for row in members)
        return not any(row in self._broken or row in self._short or self._is_stopped(row) for row in rows)

    def _rebook(self, new: _Batches, now: float) -> bool:
        if (found := self._way_to_rebook(new, now)) is None:
            return False
        moved, batches, method = found
        self._booked.give_up(moved)
        trial = self._rebooking.book(_needs(batches), method, self._clock.next_tick)
        assert trial is not None
        self._enter(trial, batches)
        return True

    def _enter(self, trial: Trial, batches: _Batches) -> None:
        """Hand the shares out to the transfers, the earliest to the first."""
        for (way, shares), (need, members) in zip(trial, sorted(batches.items()), strict=True):
            rooms = sorted(((booking, size) for booking, size, *_ in shares), key=lambda room: -room[0].end)
            for row, left_bytes in members:
                due = math.inf if row in self._broken else self.deadlines[row]
                while left_bytes:
                    booking, room_bytes = rooms.pop()
                    size_bytes = min(left_bytes, room_bytes)
                    self._booked.enter(booking, way, row, size_bytes, need, due)
                    left_bytes -= size_bytes
                    if size_bytes < room_bytes:
                        rooms.append((booking, room_bytes - size_bytes))
                self._short.pop(row, None)
            for booking, _, start, _ in shares:
                if booking.start < start:
                    self._booked.expect(booking)


def _needs(batches: _Batches) -> list[Need]:
    return [
        need._replace(size_bytes=sum(size for _, size in members))
        for need, members in sorted(batches.items())
    ]
