"""The numbers by which movers tell transfers apart. A restored store never hands one out a second time."""

import secrets
from bisect import bisect_right
from collections.abc import Sequence

from controller.service.store.records import Era

_OFFSET_BITS = 52
"""A mover that reads numbers as doubles must get them exactly."""


def new_era(last_arrival: int) -> Era:
    return Era(last_arrival + 1, secrets.randbits(_OFFSET_BITS))


class Serials:
    def __init__(self, eras: Sequence[Era] = ()) -> None:
        self._eras = eras
        self._starts = [era.first_arrival for era in eras]

    def of(self, arrival: int) -> int:
        return arrival + self.era_of(arrival).serial_offset

    def era_of(self, arrival: int) -> Era:
        return self._eras[bisect_right(self._starts, arrival) - 1]
