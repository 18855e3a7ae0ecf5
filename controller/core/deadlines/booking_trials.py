"""Decides whether more bytes can be promised, by trying to book them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.core.deadlines.bookings import Share, Timetable
from controller.core.deadlines.calendar import Calendar
from controller.core.fabric.network import Network

_CUSHION = 4
"""Where there is room, a booking ends early by this part of the time to spare, to absorb a fault."""
_LITTLE_TICKS = 8
"""So little time to spare would absorb nothing, and is better left to other deadlines."""


class Need(NamedTuple):
    """Bytes that must move in the ticks from `first` until `end`. Needs sort by their ends."""

    end: int
    first: int
    src: str
    dst: str
    size_bytes: int


Trial = list[tuple[int, list[Share]]]
"""For each need, its lane of the pair and its shares."""


class BookingTrials:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._ports: Mapping[str, int] = network.degrees
        self._calendars: dict[str, Calendar] = {}
        self._timetables: dict[tuple[str, str], list[Timetable]] = {}
        self._tidy_at = 0

    def way(self, src: str, dst: str) -> int:
        return int(self.network.duplex and src > dst)

    def book(self, needs: Sequence[Need]) -> Trial | None:
        """All of them, or none. The caller gives the shares their members, or takes them back."""
        self._forget_idle_pairs()
        return self._book(needs, cushion=True) or self._book(needs, cushion=False)

    def fits(self, needs: Sequence[Need]) -> bool:
        if trial := self.book(needs):
            _take_back(trial)
        return bool(trial)

    def soonest_end(self, needs: Sequence[Need], latest: int) -> int | None:
        """An end with which all would fit, and one tick before which they would not."""

        def fit_by(end: int) -> bool:
            return self.fits(sorted(need._replace(end=end) for need in needs))

        low, step = max(need.first for need in needs), 1
        if low >= latest or not fit_by(latest):
            return None
        while not fit_by(high := min(low + step, latest)):
            low, step = high, 4 * step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fit_by(middle) else (middle, high)
        return high

    def adapt(self, network: Network, ports: Mapping[str, int]) -> list[Timetable]:
        """Return the timetables that no longer hold. The caller must give up their bookings."""
        old, self.network, self._ports = self.network, network, ports
        overbooked = set()
        for node, calendar in self._calendars.items():
            had, calendar.ports = calendar.ports, ports.get(node, 0)
            if calendar.ports < had and calendar.is_overbooked():
                overbooked.add(node)
        void = []
        for ends, timetables in self._timetables.items():
            kept = {_kind(each): each for each in timetables if old.duplex == network.duplex}
            fresh = [kept.get(_kind(each), each) for each in self._new_timetables(ends)]
            is_crowded = not overbooked.isdisjoint(ends)
            void += [each for each in timetables if each not in fresh or (each.takes_ports and is_crowded)]
            timetables[:] = fresh
        return void

    def _book(self, needs: Sequence[Need], cushion: bool) -> Trial | None:
        trial: Trial = []
        for end, first, src, dst, size_bytes in needs:
            way, shares, left_bytes = self.way(src, dst), list[Share](), size_bytes
            trial.append((way, shares))
            for timetable in self._timetables_of(min(src, dst), max(src, dst)):
                spare_ticks = end - first - timetable.ticks_for(left_bytes) - _LITTLE_TICKS
                early = max(0, spare_ticks) // _CUSHION if cushion else 0
                if left_bytes:
                    left_bytes = timetable.book(way, left_bytes, first, end - early, shares)
            if left_bytes:
                _take_back(trial)
                return None
        return trial

    def _timetables_of(self, a: str, b: str) -> list[Timetable]:
        if (a, b) not in self._timetables:
            self._timetables[a, b] = self._new_timetables((a, b))
        return self._timetables[a, b]

    def _new_timetables(self, ends: tuple[str, str]) -> list[Timetable]:
        network, timetables = self.network, []
        if ends in network.fixed_bytes:
            timetables.append(Timetable(ends, [Calendar(1)], network.fixed_bytes[ends], 0))
        if network.can_join(*ends):
            calendars = [self._calendars.setdefault(node, Calendar(self._ports[node])) for node in ends]
            timetables.append(Timetable(ends, calendars, network.slot_bytes, network.dark_bytes))
        return timetables

    def _forget_idle_pairs(self) -> None:
        if len(self._timetables) > self._tidy_at:
            self._timetables = {
                ends: both for ends, both in self._timetables.items() if any(each.bookings for each in both)
            }
            self._tidy_at = 2 * len(self._timetables) + 1000


def _kind(timetable: Timetable) -> tuple[bool, int, int]:
    return timetable.takes_ports, timetable.tick_bytes, timetable.dark_bytes


def _take_back(trial: Trial) -> None:
    for way, shares in reversed(trial):
        for share in reversed(shares):
            share[0].timetable.take_back(way, share)
