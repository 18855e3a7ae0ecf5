"""How long a leader may go on without a commit."""

import math

from controller.service.ledger.clock import Timeline
from controller.service.store.records import StoreError

LEASE_SECONDS = 5.0
"""On a shared store, a leader that has not committed for this long must assume that it was replaced."""
HEARTBEAT_SECONDS = 1.0


class Lease:
    def __init__(self, timeline: Timeline, expires: bool) -> None:
        self._timeline, self._expires = timeline, expires
        self._renewed: float | None = None

    def renew(self, commit_began: float) -> None:
        self._renewed = commit_began

    def is_due(self) -> bool:
        """Whether it is time for another commit."""
        return self._age(if_new=math.inf) >= HEARTBEAT_SECONDS

    def check(self) -> None:
        if self._expires and self._age(if_new=0) >= LEASE_SECONDS:
            raise StoreError(f"no commit for {LEASE_SECONDS:g} s, so another daemon may lead by now")

    def _age(self, if_new: float) -> float:
        return if_new if self._renewed is None else self._timeline.now() - self._renewed
