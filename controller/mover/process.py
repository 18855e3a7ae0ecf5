"""The mover as a process: where it and its peers listen, and how it stops."""

import asyncio
import contextlib
import gc
import ipaddress
import os
import resource
import secrets
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from controller.config import BusConfig, Config
from controller.config.values import Address
from controller.filepaths import shown
from controller.mover.files.pool_mark import pool_of
from controller.mover.files.root import Root
from controller.mover.listing_server import ListingServer
from controller.mover.mover import Mover
from controller.mover.names import ABILITIES, ABILITIES_WITHOUT_ROOT
from controller.mover.role import Role
from controller.mover.site import MoverSite
from controller.mover.totals import Totals
from controller.mover.wire import windows
from controller.mover.wire.listener import listen
from controller.mover.wire.peers import Peers
from controller.mover.wire.tls import Identity
from controller.protocol.grants import STREAMS, Card
from controller.protocol.instances import instance_id
from controller.protocol.paths import BUFFER_SETTINGS, RECEIVE_SETTING
from controller.units import format_size
from controller.wan import wan_layout

DEFAULT_LISTEN = Address("127.0.0.1", 9750)
_DESCRIPTORS = 16_384

log = structlog.get_logger()


@dataclass(frozen=True)
class Settings:
    node: str
    bus: BusConfig
    listen: Address | None
    """By default `DEFAULT_LISTEN`, or any port if that one is taken."""
    advertise: Address | None
    """Port 0 stands for the one that it listens on."""
    peers: Peers
    root: Root | None
    is_pooled: bool = False
    streams: int | None = None
    """By default, as many as each path needs."""
    in_flight_bytes: float = 0
    """What the config's fastest and longest path holds in a round trip."""


def default_addresses(config: Config, emulated: bool) -> dict[str, Address]:
    """Each node has a port of its own, so that all the movers of a config can share one loopback."""
    hosts = wan_layout(config).addresses if emulated else dict.fromkeys(config.nodes, DEFAULT_LISTEN.host)
    ports = range(DEFAULT_LISTEN.port + 1, 2**16)
    return {node: Address(hosts[node], port) for node, port in zip(config.nodes, ports, strict=False)}


def most_in_flight_bytes(config: Config, node: str) -> float:
    network = config.engine_network()
    others = (other for other in config.nodes if other != node)
    seconds = max((config.round_trip_seconds(node, other) for other in others), default=0)
    return network.tick_bytes(node) / network.tick_seconds * seconds


async def run_mover(settings: Settings, on_ready: Callable[[Address], None]) -> Totals:
    """Until SIGTERM or SIGINT."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
    with listen(settings.listen or DEFAULT_LISTEN, or_any_port=settings.listen is None) as server:
        bound, identity, root = Address(*server.getsockname()[:2]), Identity(), settings.root
        where = shown(os.fsencode(root.directory)) if root else ""
        pool = pool_of(root) if root and settings.is_pooled else ""
        role = Role(instance_id(identity.fingerprint), socket.gethostname(), where, time.monotonic, pool)
        site = MoverSite(
            settings.node, settings.bus, ABILITIES if root else ABILITIES_WITHOUT_ROOT, role.introduction
        )
        window_bytes = windows.host_window(RECEIVE_SETTING).size_bytes
        site.card = Card(
            *_published(settings, bound), identity.fingerprint, (STREAMS,), window_bytes, secrets.token_hex(8)
        )
        _check_buffers(settings)
        mover = Mover(site, identity, settings.peers, root, role, settings.streams)
        with contextlib.suppress(asyncio.CancelledError):
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(mover.run(server), name="mover")]
                if root:
                    tasks.append(
                        group.create_task(
                            ListingServer(settings.bus, root, role.instance).run(), name="listings"
                        )
                    )
                for number in (signal.SIGINT, signal.SIGTERM):
                    asyncio.get_running_loop().add_signal_handler(number, lambda: [t.cancel() for t in tasks])
                # Each file makes a few dozen objects that live until it is in place.
                gc.freeze()
                gc.set_threshold(20_000, 20, 100)
                on_ready(bound)
    return mover.totals


def _check_buffers(settings: Settings) -> None:
    """Without a config that gives the distance, the first grants will tell."""
    streams = settings.streams or windows.MOST_STREAMS
    for window in map(windows.host_window, BUFFER_SETTINGS):
        if streams * window.size_bytes < settings.in_flight_bytes:
            log.warning(
                "socket buffers keep this node from its rate",
                streams=streams,
                window=format_size(window.size_bytes),
                setting=window.setting,
                raise_its_maximum_to=window.setting_to_fill(settings.in_flight_bytes, streams),
            )


def _published(settings: Settings, bound: Address) -> Address:
    if settings.advertise:
        return Address(settings.advertise.host, settings.advertise.port or bound.port)
    host = ipaddress.ip_address(bound.host)
    if not host.is_loopback and not host.is_unspecified:
        return bound
    broker = settings.bus.broker.address
    outward = _address_towards(broker, socket.AF_INET6) if host.version == 6 else None
    outward = outward or _address_towards(broker, socket.AF_INET)
    if host.is_unspecified:
        return Address(outward or socket.getfqdn(), bound.port)
    if outward:
        log.warning("only movers on this machine can reach this one; for others, give --listen 0.0.0.0:9750")
    return bound


def _address_towards(broker: Address, family: int) -> str | None:
    """None if the broker is on the loopback. Nothing is sent."""
    with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(broker)
        host: str = probe.getsockname()[0]
        return None if ipaddress.ip_address(host).is_loopback else host
    return None
