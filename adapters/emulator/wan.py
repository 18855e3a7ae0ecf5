"""The netns backend as a whole: the fabric, the way into its nodes, and their way to the broker."""

import asyncio
import contextlib
import functools
import resource
from collections.abc import AsyncIterator, Awaitable, Callable, Set
from concurrent.futures import ThreadPoolExecutor

import structlog

from adapters.emulator.broker_tunnel import loopback_address, relay
from adapters.emulator.delay_line import QUEUE_SECONDS, WANTED_BUFFER_BYTES, DelayLine
from adapters.emulator.errors import EmulatorError
from adapters.emulator.fabric import Fabric
from adapters.emulator.filters import Filters
from adapters.emulator.layout import Layout
from adapters.emulator.light import Light
from adapters.emulator.listener import listen
from adapters.emulator.node_entry import claim_door, keep_door
from adapters.emulator.striping import MAX_LANES
from adapters.errors import SettingsError
from adapters.polatis.session import CrossConnect

log = structlog.get_logger()
_MAX_PORTS = 1024
_MIN_BITS_PER_SECOND, _MAX_BITS_PER_SECOND = 1e3, 25e9  # the shaper's fields have 32 bits
_EASY_BITS_PER_SECOND = 2e9


@contextlib.asynccontextmanager
async def open_wan(
    layout: Layout,
) -> AsyncIterator[Callable[[str, Set[CrossConnect]], Awaitable[None]]]:
    """Yield the function that is told which cross-connects of a switch pass light."""
    _check_limits(layout)
    _allow_more_descriptors()
    fabric = Fabric(layout)
    async with contextlib.AsyncExitStack() as stack:
        door = stack.enter_context(claim_door(layout))
        thread = stack.enter_context(ThreadPoolExecutor(1, "fabric"))
        loop = asyncio.get_running_loop()
        stack.callback(thread.submit, fabric.close)
        carrier = await loop.run_in_executor(thread, fabric.build)
        if layout.broker and (inside := loopback_address(layout.broker.host)):
            family, address = inside[0], (inside[1], layout.broker.port)
            for node in layout.addresses:
                try:
                    listener = await loop.run_in_executor(thread, fabric.listen_inside, node, family, address)
                except OSError as error:
                    raise EmulatorError(
                        f"cannot offer the broker inside {node!r}: {error.strerror}"
                    ) from None
                await stack.enter_async_context(
                    listen(functools.partial(relay, layout.broker), sock=listener)
                )
        elif layout.broker:
            log.warning("nodes cannot reach the broker, as it is not on loopback", broker=str(layout.broker))
        await stack.enter_async_context(keep_door(door, layout, fabric.nodes))
        _report(layout, fabric, carrier)
        light = Light(layout)
        lit: dict[str, Set[CrossConnect]] = {}

        async def shine(switch: str, cross_connects: Set[CrossConnect]) -> None:
            lit[switch] = cross_connects
            await loop.run_in_executor(thread, carrier.carry, light.lanes(lit))

        yield shine


def _check_limits(layout: Layout) -> None:
    degrees = [len(ports) for ports in layout.cables.nodes.values()]
    if sum(degrees) > _MAX_PORTS or max(degrees) > MAX_LANES:
        raise SettingsError(
            f"[nodes]: the netns backend takes {MAX_LANES} ports a node, and {_MAX_PORTS:,} in all"
        )
    if not _MIN_BITS_PER_SECOND <= layout.link_bits_per_second <= _MAX_BITS_PER_SECOND:
        raise SettingsError("network.link_rate: the netns backend takes 1kbps to 25Gbps")


def _allow_more_descriptors() -> None:
    """A node takes up to four, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))


def _report(layout: Layout, fabric: Fabric, carrier: Filters | DelayLine) -> None:
    if fabric.adopted:
        log.info("took over nodes in which programs still run", nodes=sorted(fabric.adopted))
    if layout.round_trip is None:
        if not layout.places:
            log.info("propagation delay is off: network.round_trip is not set")
        elif isinstance(carrier, Filters) and not carrier.delays_packets:
            log.warning(
                "propagation delay is off: the kernel has no netem (module sch_netem). "
                'With network.round_trip = "distance" it needs none'
            )
    if not fabric.retries_quickly:
        log.warning("tcp_rto_max_ms cannot be set here, so TCP may stall for seconds after a dark period")
    if layout.link_bits_per_second > _EASY_BITS_PER_SECOND:
        log.warning("at this network.link_rate the CPU may limit the links before the shaper does")
    if isinstance(carrier, DelayLine) and carrier.buffer_bytes < min(
        WANTED_BUFFER_BYTES, layout.link_bits_per_second / 8 * QUEUE_SECONDS
    ):
        log.warning(
            "bursts of packets may be lost: run as root, or raise the sysctl net.core.rmem_max",
            to=WANTED_BUFFER_BYTES,
        )
