"""The mover as a process: where it and its peers listen, and how it stops."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Mapping

from controller.client import Site
from controller.config import BusConfig, Config
from controller.config.values import Address
from controller.mover.node import Mover
from controller.mover.totals import Totals
from controller.wan import wan_layout

DEFAULT_LISTEN = Address("127.0.0.1", 9750)


def default_addresses(config: Config, emulated: bool) -> dict[str, Address]:
    """Each node has a port of its own, so that all the movers of a config can share one loopback."""
    hosts = wan_layout(config).addresses if emulated else dict.fromkeys(config.nodes, DEFAULT_LISTEN.host)
    ports = range(DEFAULT_LISTEN.port + 1, 2**16)
    return {node: Address(hosts[node], port) for node, port in zip(config.nodes, ports, strict=False)}


async def run_mover(
    node: str,
    bus: BusConfig,
    listen: Address,
    peers: Mapping[str, Address],
    on_ready: Callable[[Address], None],
) -> Totals:
    """Until SIGTERM or SIGINT."""
    mover = Mover(Site(node, bus, timeout=None), peers)
    async with mover.listening(listen) as address:
        running = asyncio.create_task(mover.run(), name="mover")
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        on_ready(address)
        with contextlib.suppress(asyncio.CancelledError):
            await running
    return mover.totals
