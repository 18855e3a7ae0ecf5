"""The emulated switch's state, whichever protocol commands it."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Set

import structlog

from adapters.polatis.session import CrossConnect

log = structlog.get_logger()


class BadPortError(ValueError):
    """A command names a port that the switch lacks, or has on its other side."""


class Switch:
    """Lists a cross-connect as soon as it is commanded. Light passes once the delay is over."""

    def __init__(self, ingress_count: int, reconfig_delay_seconds: float = 0) -> None:
        self.ingress_count = ingress_count
        self.product = {
            "manufacturer": "Polatis",
            "model-name": f"I-OST-{ingress_count}x{ingress_count}-EMULATED",
            "serial-number": "000000",
            "software-version": "0.0.0.0",
        }
        self.failed_ports: set[int] = set()
        self._disabled_ports: set[int] = set()
        self._delay_seconds = reconfig_delay_seconds
        self._holders: dict[int, CrossConnect] = {}
        self._lit_at: dict[CrossConnect, float] = {}
        self._changed = asyncio.Event()

    @property
    def ports(self) -> range:
        return range(1, 2 * self.ingress_count + 1)

    @property
    def cross_connects(self) -> list[CrossConnect]:
        return sorted(self._lit_at)

    def status(self, port: int) -> str:
        self._check_port(port)
        return (
            "FAILED"
            if port in self.failed_ports
            else "DISABLED"
            if port in self._disabled_ports
            else "ENABLED"
        )

    def holder(self, port: int) -> CrossConnect | None:
        self._check_port(port)
        return self._holders.get(port)

    def change(self, free: Iterable[int] = (), add: Iterable[CrossConnect] = ()) -> None:
        """Free some ports, then add. Like a Polatis, it takes over a busy port without complaint."""
        free, add = list(free), list(add)
        for port in free:
            self._check_port(port)
        for ingress, egress in add:
            if not 1 <= ingress <= self.ingress_count < egress <= 2 * self.ingress_count:
                raise BadPortError(f"{ingress}-{egress} does not join an ingress port to an egress port")
        for port in free:
            self._free(port)
        lit_at = asyncio.get_running_loop().time() + self._delay_seconds
        for cross_connect in add:
            if cross_connect not in self._lit_at:
                for port in cross_connect:
                    self._free(port)
                    self._holders[port] = cross_connect
                self._lit_at[cross_connect] = lit_at
        log.debug("switched", freed=free, added=[f"{ingress}-{egress}" for ingress, egress in add])
        self._changed.set()

    def set_enabled(self, ports: Iterable[int], enabled: bool) -> None:
        chosen = set(ports)
        for port in chosen:
            self._check_port(port)
        self._disabled_ports = self._disabled_ports - chosen if enabled else self._disabled_ports | chosen
        self._changed.set()

    async def shine(self, carry: Callable[[Set[CrossConnect]], Awaitable[None]]) -> None:
        """For ever, tell `carry` which cross-connects pass light, each time that may have changed."""
        while True:
            self._changed.clear()
            now = asyncio.get_running_loop().time()
            blocked = self.failed_ports | self._disabled_ports
            next_at = min((at for at in self._lit_at.values() if at > now), default=None)
            await carry({each for each, at in self._lit_at.items() if at <= now and blocked.isdisjoint(each)})
            try:
                async with asyncio.timeout_at(next_at):
                    await self._changed.wait()
            except TimeoutError:
                continue

    def _free(self, port: int) -> None:
        if cross_connect := self._holders.get(port):
            del self._lit_at[cross_connect]
            del self._holders[cross_connect.ingress], self._holders[cross_connect.egress]

    def _check_port(self, port: int) -> None:
        if port not in self.ports:
            raise BadPortError(f"there is no port {port}")
