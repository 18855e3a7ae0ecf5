"""Stands in for a session: logs each command, and never connects."""

from collections.abc import Sequence

import structlog

from adapters.polatis.session import CrossConnect, Session, Size

log = structlog.get_logger()


class DryRun:
    """Reads back what the commands would have done, or the daemon would repeat them every tick."""

    def __init__(self, dialect: Session, highest_port: int) -> None:
        self._dialect = dialect
        self._highest_port = highest_port
        self._cross_connects: set[CrossConnect] = set()

    async def open(self) -> None:
        log.warning("dry run: nothing is sent to the switch")

    def abort(self) -> None:
        """There is no connection."""

    async def size(self) -> Size:
        log.warning(
            "dry run: the switch's size is a guess; set switch.egress_offset", size=self._highest_port
        )
        return Size(self._highest_port, self._highest_port)

    async def cross_connects(self) -> set[CrossConnect]:
        return set(self._cross_connects)

    async def out_of_service(self, switch_ports: Sequence[int]) -> dict[int, str]:
        return {}

    def removal(self, cross_connects: Sequence[CrossConnect]) -> str:
        self._cross_connects.difference_update(cross_connects)
        return self._dialect.removal(cross_connects)

    def addition(self, cross_connects: Sequence[CrossConnect]) -> str:
        self._cross_connects.update(cross_connects)
        return self._dialect.addition(cross_connects)

    async def send(self, command: str) -> None:
        log.info("dry run: would send", command=command)
