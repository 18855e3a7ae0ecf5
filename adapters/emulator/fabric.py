"""The nodes' namespaces, and their links to the one in the middle, where packets are carried or dropped."""

import contextlib
import errno
import os
import socket
from pathlib import Path

from pyroute2 import IPRoute, NetlinkError

from adapters.emulator import namespaces
from adapters.emulator.delay_line import DelayLine, frames_per_packet
from adapters.emulator.filters import Filters, needing, output_name
from adapters.emulator.layout import SUBNET, Layout

# Every interface has this address and no ARP, so a packet is at home wherever the switch sends it.
_MAC = "02:00:00:00:00:01"
_NO_IPV6 = {"ipv6/conf/default/disable_ipv6": "1"}
_NODE_SYSCTLS = {
    **_NO_IPV6,
    # Replies leave by wan0, not by the port that the request came in on.
    "ipv4/conf/all/rp_filter": "0",
    "ipv4/conf/default/rp_filter": "0",
    # TCP doubles its wait all through a dark period. This brings it back soon after the light.
    "ipv4/tcp_rto_max_ms": "1000",
    "ipv4/tcp_no_metrics_save": "1",
    # Striping reorders packets a little, which is no sign of loss.
    "ipv4/tcp_reordering": "30",
    # The host's may be BBR, which loses a tenth of a circuit when its ACKs queue behind the other direction.
    "ipv4/tcp_congestion_control": "reno",
}
# TCP counts its patience in retries. At one a second, the usual numbers would give up in a 15 s dark period.
_RETRIES = {"ipv4/tcp_retries2": "255", "ipv4/tcp_syn_retries": "120", "ipv4/tcp_orphan_retries": "100"}
# Without distance, the usual 200 ms before the first retry are far longer than any answer takes.
_IMPATIENCE = {"ipv4/tcp_rto_min_us": "20000"}
_MOST_FILTERED_BITS_PER_SECOND = 200e6
"""Filters take packets frame by frame, which costs too much beyond this rate."""


class Fabric:
    """Blocks, and moves its thread between namespaces: make every call on one thread of its own."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._descriptors = contextlib.ExitStack()
        self.nodes: dict[str, int] = {}
        self.adopted: list[str] = []
        self.retries_quickly = False
        self._has_delay_line = bool(
            layout.round_trip
            or layout.fixed_links
            or layout.link_bits_per_second > _MOST_FILTERED_BITS_PER_SECOND
        )

    def build(self) -> Filters | DelayLine:
        self.nodes = {
            node: self._keep(each) for node, each in namespaces.find_survivors(self._layout).items()
        }
        self.adopted = list(self.nodes)
        self._switch = self._keep(namespaces.create_network())
        _set_sysctls(_NO_IPV6)
        self._netlink = self._descriptors.enter_context(IPRoute(groups=0))
        with needing("veth links (module veth)"):
            self._netlink.link("add", ifname="probe", kind="veth")
        with needing("bridges (module bridge)"):
            self._netlink.link("add", ifname="probe-bridge", kind="bridge")
        uplinks = {node: f"node{number}" for number, node in enumerate(self._layout.addresses, 1)}
        for node, uplink in uplinks.items():
            with needing(f"room for node {node!r}"):
                self._build_node(node, uplink)
        if not self._has_delay_line:
            return Filters(self._layout, uplinks, self._netlink)
        with needing("packet sockets (module af_packet)"):
            line = DelayLine(self._layout, uplinks)
        self._descriptors.callback(line.close)
        return line

    def close(self) -> None:
        self._descriptors.close()

    def listen_inside(self, node: str, family: int, address: tuple[str, int]) -> socket.socket:
        namespaces.enter(self.nodes[node])
        try:
            return socket.create_server(address, family=family)
        finally:
            namespaces.enter(self._switch)

    def _keep(self, descriptor: int) -> int:
        self._descriptors.callback(os.close, descriptor)
        return descriptor

    def _build_node(self, node: str, uplink: str) -> None:
        if node in self.nodes:
            namespaces.enter(self.nodes[node])
        else:
            self.nodes[node] = self._keep(namespaces.create_network())
        self.retries_quickly = "ipv4/tcp_rto_max_ms" not in _set_sysctls(_NODE_SYSCTLS)
        if self.retries_quickly:
            _set_sysctls(_RETRIES)
        if not self._layout.round_trip:
            _set_sysctls(_IMPATIENCE)
        # Filters need one frame a packet, or striping would deal them out 64 kB at a time.
        frames = frames_per_packet(self._layout) if self._has_delay_line else 1
        if self._has_delay_line:
            _set_sysctls({"ipv4/tcp_min_tso_segs": str(frames)})
        address, plate = self._layout.addresses[node], namespaces.nameplate(self._layout, node)
        ports = range(0 if self._has_delay_line else len(self._layout.cables.nodes[node]))
        far_ends = {"wan0": uplink} | {f"port{port}": output_name(uplink, port) for port in ports}
        with IPRoute(groups=0) as netlink:
            if node in self.adopted:
                _remove_old_links(netlink)
            else:
                netlink.link("set", index=1, state="up")
                # On the loopback the address outlasts the links, and so do connections that are bound to it.
                netlink.addr("add", index=1, address=address, prefixlen=32)
                netlink.link("add", ifname=plate, kind="bridge")
            for name, far_end in far_ends.items():
                peer = {"ifname": far_end, "net_ns_fd": self._switch}
                netlink.link("add", ifname=name, kind="veth", address=_MAC, gso_max_segs=frames, peer=peer)
                netlink.link("set", index=socket.if_nametoindex(name), state="up", noarp=True)
            netlink.route("add", dst=SUBNET, oif=socket.if_nametoindex("wan0"), prefsrc=address, scope="link")
        namespaces.enter(self._switch)
        for far_end in far_ends.values():
            self._netlink.link("set", index=socket.if_nametoindex(far_end), state="up")


def _remove_old_links(netlink: IPRoute) -> None:
    """The kernel may not yet have cleared away those of the last emulator, or may be doing so now."""
    for index, name in socket.if_nameindex():
        if name == "wan0" or name.startswith("port"):
            try:
                netlink.link("del", index=index)
            except NetlinkError as error:
                if error.code != errno.ENODEV:
                    raise


def _set_sysctls(values: dict[str, str]) -> set[str]:
    """Set them in this thread's namespace, and return those that cannot be set."""
    missing = set()
    for name, value in values.items():
        try:
            Path("/proc/sys/net", name).write_text(value)
        except OSError:
            missing.add(name)
    return missing
