"""Works out which ports are dead from the changes that did not hold."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

import structlog

from adapters.circuit import Circuit, Port

_LONGEST_REST_SECONDS = 60.0
_FORGET_SECONDS = 600.0

log = structlog.get_logger()


@dataclass
class _Suspect:
    failures: int = 0
    rests: int = 0
    last_failure: float = 0.0
    resting_until: float = 0.0


class DeadPorts:
    """A dead port rests, for twice as long each time, and is then tried again."""

    def __init__(self, first_rest_seconds: float, switch: str) -> None:
        self._where = {"switch": switch} if switch else {}
        self._first_rest_seconds = first_rest_seconds
        self._suspects: dict[Port, _Suspect] = {}

    def dead(self) -> list[Port]:
        """Blamed, and not seen working since."""
        return sorted(port for port, suspect in self._suspects.items() if suspect.rests)

    def resting(self, now: float) -> frozenset[Port]:
        for port in [
            port for port, each in self._suspects.items() if now - each.last_failure > _FORGET_SECONDS
        ]:
            del self._suspects[port]
        return frozenset(port for port, suspect in self._suspects.items() if now < suspect.resting_until)

    def worked(self, circuits: Iterable[Circuit]) -> None:
        if self._suspects:
            for port in (port for circuit in circuits for port in circuit.ports):
                if (suspect := self._suspects.pop(port, None)) and suspect.rests:
                    log.info("a dead port works again", node=port[0], port=port[1], **self._where)

    def not_added(self, circuit: Circuit, named: Set[Port], now: float) -> None:
        """If the switch names no port, blame the end that has failed more often, and take turns on a tie."""
        if blamed := [port for port in circuit.ports if port in named]:
            for port in blamed:
                self._fail(port, now)
                self._rest(port, now)
            return
        ends = {port: self._fail(port, now) for port in circuit.ports}
        port = max(ends, key=lambda end: (ends[end].failures, -ends[end].rests))
        if ends[port].failures > 1:
            self._rest(port, now)

    def not_removed(self, circuit: Circuit, now: float) -> None:
        for port in circuit.ports:
            if self._fail(port, now).failures > 1:
                self._rest(port, now)

    def _fail(self, port: Port, now: float) -> _Suspect:
        suspect = self._suspects.setdefault(port, _Suspect())
        suspect.failures += 1
        suspect.last_failure = now
        return suspect

    def _rest(self, port: Port, now: float) -> None:
        suspect = self._suspects[port]
        if not suspect.rests:
            log.warning("planning around a dead port", node=port[0], port=port[1], **self._where)
        seconds = self._first_rest_seconds * 2 ** min(suspect.rests, 16)
        suspect.resting_until = now + min(seconds, max(_LONGEST_REST_SECONDS, self._first_rest_seconds))
        suspect.rests += 1
