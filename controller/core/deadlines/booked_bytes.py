"""Which transfer has which bytes on which booking, and what that comes to in each tick."""

import heapq
from collections.abc import Callable, Iterable

from controller.core.deadlines.booking_trials import Need
from controller.core.deadlines.bookings import Booking
from controller.core.deadlines.tick_numbers import TickNumbers
from controller.core.fabric.network import Network
from controller.core.transfers.batches import Booked


class BookedBytes:
    """Transfers are rows. A booking shrinks with its loads, so ports that are not needed go to others."""

    def __init__(self, clock: TickNumbers) -> None:
        self._clock = clock
        self._bookings: dict[int, tuple[int, list[Booking]]] = {}
        """By row: its lane of the pair, and its bookings."""
        self._coming: list[tuple[int, int, Booking]] = []
        """A heap by start. A booking may start later than its entry says, or be gone."""
        self._tidy_at = 0
        self._running: dict[Booking, None] = {}
        self._granted: dict[int, list[tuple[Booking, int]]] = {}
        """By row, what each running booking was to carry in the last tick."""

    def of(self, row: int) -> int:
        way, bookings = self._bookings.get(row, (0, []))
        return sum(booking.members[way][row] for booking in bookings)

    def last_end(self, row: int) -> int:
        return max(booking.end for booking in self._bookings[row][1])

    def enter(self, booking: Booking, way: int, row: int, size_bytes: int, need: Need, due: float) -> None:
        """The booking's load holds these bytes already."""
        members = booking.members[way]
        if row not in members:
            self._bookings.setdefault(row, (way, []))[1].append(booking)
        elif booking.sooner:
            # Its further bytes were booked behind those of the others.
            size_bytes += members.pop(row)
        members[row] = members.get(row, 0) + size_bytes
        booking.not_before = max(booking.not_before, need.first)
        if need.end < booking.end:
            booking.sooner[row] = due
        else:
            booking.due, booking.last_end = min(booking.due, due), min(booking.last_end, need.end)
        booking.need_ends.clear()

    def expect(self, booking: Booking) -> None:
        """It is new, or starts earlier than it did."""
        if len(self._coming) > self._tidy_at:
            waiting = {
                each: None for *_, each in self._coming if each.start < each.end and not each.is_running
            }
            self._coming = sorted((each.start, each.number, each) for each in waiting)
            self._tidy_at = 2 * len(self._coming) + 1000
        heapq.heappush(self._coming, (booking.start, booking.number, booking))

    def shrink_to(self, row: int, remaining_bytes: int) -> None:
        """What it has moved comes off the bookings that were to carry it, and then off its earliest."""
        excess_bytes = self.of(row) - remaining_bytes
        way, bookings = self._bookings.get(row, (0, []))
        by_start = ((each, excess_bytes) for each in sorted(bookings, key=lambda each: each.start))
        for booking, most_bytes in [*self._granted.pop(row, ()), *by_start]:
            if (size_bytes := min(most_bytes, excess_bytes, booking.members[way].get(row, 0))) > 0:
                self._unload(booking, way, row, size_bytes)
                excess_bytes -= size_bytes

    def give_up(self, bookings: Iterable[Booking]) -> set[int]:
        """Return the rows that were on them."""
        rows = set()
        for booking in list(bookings):
            for way, members in enumerate(booking.members):
                for row, size_bytes in list(members.items()):
                    self._unload(booking, way, row, size_bytes)
                    rows.add(row)
        return rows

    def open(self, tick: int) -> set[int]:
        """Start what is due, and make up for what earlier ticks left. Return the rows that lost bytes."""
        while self._coming and self._coming[0][0] <= tick:
            booking = heapq.heappop(self._coming)[2]
            if booking.start < booking.end and not booking.is_running:
                self.start(booking, tick)
        rows = {
            row for booking in list(self._running) if booking.sooner for row in self._overdue(booking, tick)
        }
        return rows | {row for booking in list(self._running) for row in self._catch_up(booking, tick)}

    def start(self, booking: Booking, tick: int) -> None:
        if booking.start > tick:
            self.expect(booking)
        else:
            booking.is_running = True
            self._running[booking] = None

    def in_tick(self, tick: int, network: Network, may_run: Callable[[int], bool]) -> list[Booked]:
        """Call `open` first. A booking takes no port while none of its members can run."""
        pairs: dict[tuple[str, str], Booked] = {}
        self._granted = {}
        for booking in self._running:
            if any(may_run(row) for members in booking.members for row in members):
                a, b = ends = booking.timetable.ends
                if ends not in pairs:
                    pairs[ends] = Booked(network.node_numbers[a], network.node_numbers[b], 0, ([], []))
                if booking.timetable.route is not None:
                    pairs[ends].circuits += 1
                    pairs[ends].routes.append(booking.timetable.route)
                for members, grants in zip(booking.members, pairs[ends].grants, strict=True):
                    room_bytes = booking.carried_by(tick + 1) - booking.carried_by(tick)
                    for row, left_bytes in members.items():
                        if not room_bytes:
                            break
                        if may_run(row):
                            size_bytes = min(room_bytes, left_bytes)
                            room_bytes -= size_bytes
                            grants.append((row, size_bytes))
                            self._granted.setdefault(row, []).append((booking, size_bytes))
        return list(pairs.values())

    def _overdue(self, booking: Booking, tick: int) -> list[int]:
        """Take off the bytes that it would carry, but too late."""
        rows = []
        for way, members in enumerate(booking.members):
            ahead_bytes = booking.carried_by(tick)
            for row, size_bytes in list(members.items()):
                if row in booking.sooner:
                    end = self._clock.last_end(booking.sooner[row])
                    if (
                        late_bytes := min(size_bytes, ahead_bytes + size_bytes - booking.carried_by(end))
                    ) > 0:
                        rows.append(row)
                        self._unload(booking, way, row, late_bytes, trim=False)
                ahead_bytes += members.get(row, 0)
        return rows

    def _catch_up(self, booking: Booking, tick: int) -> list[int]:
        """Lengthen it if it has fallen behind, or else take off the bytes that it cannot carry."""
        if max(booking.loads) <= booking.room_from(tick):
            return []
        timetable = booking.timetable
        wasted_bytes = max(0, (tick - booking.start) * timetable.tick_bytes - timetable.dark_bytes)
        end = booking.start + timetable.ticks_for(wasted_bytes + max(booking.loads))
        if end <= self._clock.last_end(booking.due) and timetable.is_free(max(tick, booking.end), end):
            timetable.move(booking, booking.start, end)
            return []
        rows, room_bytes = [], booking.room_from(tick)
        for way, members in enumerate(booking.members):
            while booking.loads[way] > room_bytes:
                rows.append(row := next(reversed(members)))
                self._unload(
                    booking, way, row, min(members[row], booking.loads[way] - room_bytes), trim=False
                )
        return rows

    def _unload(self, booking: Booking, way: int, row: int, size_bytes: int, trim: bool = True) -> None:
        members, timetable = booking.members[way], booking.timetable
        booking.loads[way] -= size_bytes
        members[row] -= size_bytes
        if not members[row]:
            del members[row]
            booking.sooner.pop(row, None)
            self._bookings[row][1].remove(booking)
            if not self._bookings[row][1]:
                del self._bookings[row]
        if not any(booking.loads):
            timetable.move(booking, booking.end, booking.end)
            self._running.pop(booking, None)
        elif not booking.is_running and not booking.sooner:
            if (start := booking.end - timetable.ticks_for(max(booking.loads))) > booking.start:
                timetable.move(booking, start, booking.end)
        elif trim and (end := booking.start + booking.needed_ticks(self._clock.next_tick)) < booking.end:
            timetable.move(booking, booking.start, end)
