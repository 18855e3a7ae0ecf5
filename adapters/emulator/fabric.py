"""The namespaces, links and filters that carry packets.

A node sends through `wan0` into the switch's namespace. There each lit cross-connect is a filter that hands
packets to the far port, which is shaped to the link rate and comes out in its node as `port0`, `port1`...
A packet that no filter takes is dropped.
"""

import contextlib
import errno
import os
import socket
from collections.abc import Iterator, Set
from ipaddress import IPv4Address
from pathlib import Path

from pyroute2 import IPRoute, NetlinkError

from adapters.emulator import namespaces
from adapters.emulator.errors import EmulatorError
from adapters.emulator.layout import SUBNET, Layout
from adapters.emulator.striping import stripes
from adapters.polatis.session import CrossConnect

# Every interface has this address and no ARP, so a packet is at home wherever the switch sends it.
_MAC = "02:00:00:00:00:01"
_FRAME_BYTES = 1514
_BURST_SECONDS, _QUEUE_SECONDS = 0.01, 0.04
_INGRESS, _ROOT, _ETH_P_IP = 0xFFFF0000, 0x10000, 0x0800
_NO_IPV6 = {"ipv6/conf/default/disable_ipv6": "1"}
_NODE_SYSCTLS = {
    **_NO_IPV6,
    # Replies leave by wan0, not by the port that the request came in on.
    "ipv4/conf/all/rp_filter": "0",
    "ipv4/conf/default/rp_filter": "0",
    # TCP doubles its wait all through a dark period. These bring it back soon after the light.
    "ipv4/tcp_rto_max_ms": "1000",
    "ipv4/tcp_rto_min_us": "20000",
    "ipv4/tcp_no_metrics_save": "1",
    # Striping reorders packets a little, which is no sign of loss.
    "ipv4/tcp_reordering": "30",
    # The host's may be BBR, which loses a tenth of a circuit when its ACKs queue behind the other direction.
    "ipv4/tcp_congestion_control": "reno",
}
# TCP counts its patience in retries. At one a second, the usual numbers would give up in a 15 s dark period.
_RETRIES = {"ipv4/tcp_retries2": "255", "ipv4/tcp_syn_retries": "120", "ipv4/tcp_orphan_retries": "100"}


class Fabric:
    """Blocks, and moves its thread between namespaces: make every call on one thread of its own."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._descriptors = contextlib.ExitStack()
        self._node_at = {port: node for node, ports in layout.settings.ports.items() for port in ports}
        self._uplinks: dict[str, int] = {}
        self._outputs: dict[int, int] = {}
        self._lanes: dict[tuple[str, str], list[int]] = {}
        self._priorities: dict[tuple[str, str], int] = {}
        self.nodes: dict[str, int] = {}
        self.adopted: list[str] = []
        self.retries_quickly = False
        self.delays_packets = False

    def build(self) -> None:
        self.nodes = {
            node: self._keep(each) for node, each in namespaces.find_survivors(self._layout).items()
        }
        self.adopted = list(self.nodes)
        self._switch = self._keep(namespaces.create_network())
        _set_sysctls(_NO_IPV6)
        self._netlink = self._descriptors.enter_context(IPRoute(groups=0))
        self._probe()
        for number, node in enumerate(self._layout.addresses, 1):
            with _needing(f"room for node {node!r}"):
                self._build_node(node, f"node{number}")
                self._wire_node(node, f"node{number}")

    def close(self) -> None:
        self._descriptors.close()

    def listen_inside(self, node: str, family: int, address: tuple[str, int]) -> socket.socket:
        namespaces.enter(self.nodes[node])
        try:
            return socket.create_server(address, family=family)
        finally:
            namespaces.enter(self._switch)

    def carry(self, lit: Set[CrossConnect]) -> None:
        """Pass packets through these cross-connects, and no others."""
        lanes: dict[tuple[str, str], list[int]] = {}
        for ingress, egress in sorted(lit):
            far_port = egress - self._layout.ingress_count
            if ingress in self._node_at and far_port in self._node_at:
                lanes.setdefault((self._node_at[ingress], self._node_at[far_port]), []).append(far_port)
        changed = [pair for pair in {*lanes, *self._lanes} if lanes.get(pair) != self._lanes.get(pair)]
        with _needing("room for a cross-connect"):
            for pair in sorted(changed, key=lambda pair: len(lanes.get(pair, ()))):
                self._steer(*pair, lanes.get(pair, []))
        self._lanes = lanes

    def _keep(self, descriptor: int) -> int:
        self._descriptors.callback(os.close, descriptor)
        return descriptor

    def _probe(self) -> None:
        """Try each kernel feature on its own, so that a missing one can be named."""
        netlink = self._netlink
        with _needing("veth links (module veth)"):
            netlink.link("add", ifname="probe", kind="veth")
        index = socket.if_nametoindex("probe")
        with _needing("bridges (module bridge)"):
            netlink.link("add", ifname="probe-bridge", kind="bridge")
        if self._layout.places:
            with contextlib.suppress(NetlinkError):
                self._delay("add", socket.if_nametoindex("probe-bridge"), 0.001)
                self.delays_packets = True
        with _needing("the tbf queue (module sch_tbf)"):
            self._shape(index)
        with _needing("the ingress queue (module sch_ingress)"):
            netlink.tc("add", "ingress", index, _INGRESS)
        with _needing("the u32 filter and the mirred action (modules cls_u32 and act_mirred)"):
            self._redirect(index, 1, ["0x0/0x0+0"], index)

    def _build_node(self, node: str, uplink: str) -> None:
        if node in self.nodes:
            namespaces.enter(self.nodes[node])
        else:
            self.nodes[node] = self._keep(namespaces.create_network())
        self.retries_quickly = "ipv4/tcp_rto_max_ms" not in _set_sysctls(_NODE_SYSCTLS)
        if self.retries_quickly:
            _set_sysctls(_RETRIES)
        address, plate = self._layout.addresses[node], namespaces.nameplate(self._layout, node)
        far_ends = {f"port{i}": f"out{port}" for i, port in enumerate(self._layout.settings.ports[node])}
        with IPRoute(groups=0) as netlink:
            if node in self.adopted:
                _remove_old_links(netlink)
            else:
                netlink.link("set", index=1, state="up")
                # On the loopback the address outlasts the links, and so do connections that are bound to it.
                netlink.addr("add", index=1, address=address, prefixlen=32)
                netlink.link("add", ifname=plate, kind="bridge")
            for name, far_end in {"wan0": uplink, **far_ends}.items():
                peer = {"ifname": far_end, "net_ns_fd": self._switch}
                # One segment a packet, or striping would deal them out 64 kB at a time.
                netlink.link("add", ifname=name, kind="veth", address=_MAC, gso_max_segs=1, peer=peer)
                netlink.link("set", index=socket.if_nametoindex(name), state="up", noarp=True)
            netlink.route("add", dst=SUBNET, oif=socket.if_nametoindex("wan0"), prefsrc=address, scope="link")
        namespaces.enter(self._switch)

    def _wire_node(self, node: str, uplink: str) -> None:
        self._uplinks[node] = index = socket.if_nametoindex(uplink)
        self._netlink.tc("add", "ingress", index, _INGRESS)
        self._netlink.link("set", index=index, state="up")
        for port in self._layout.settings.ports[node]:
            self._outputs[port] = index = socket.if_nametoindex(f"out{port}")
            self._shape(index)
            self._netlink.link("set", index=index, state="up")

    def _shape(self, index: int) -> None:
        rate = self._layout.link_bits_per_second / 8
        burst = max(2 * _FRAME_BYTES, int(rate * _BURST_SECONDS))
        bucket = {
            "rate": max(1, int(rate)),
            "burst": burst,
            "limit": max(32 * _FRAME_BYTES, int(rate * _QUEUE_SECONDS)),
        }
        if self.delays_packets:
            self._delay("add", index, 0)
            self._netlink.tc("add", "tbf", index, 2 * _ROOT, parent=_ROOT + 1, **bucket)
        else:
            self._netlink.tc("add", "tbf", index, _ROOT, **bucket)

    def _delay(self, verb: str, index: int, seconds: float) -> None:
        # The limit counts packets in flight, and must not bind before the bucket's does.
        self._netlink.tc(verb, "netem", index, _ROOT, delay=round(seconds * 1e6), limit=2**20)

    def _steer(self, source: str, destination: str, far_ports: list[int]) -> None:
        """The new filters go in beside the old ones, so that a circuit that stays never blinks."""
        uplink, address = self._uplinks[source], IPv4Address(self._layout.addresses[destination])
        old = self._priorities.pop((source, destination), None)
        if far_ports:
            new = self._priorities[source, destination] = old ^ 1 if old else 2 * address.packed[-1]
            for port in far_ports if self.delays_packets else ():
                self._delay(
                    "change", self._outputs[port], self._layout.propagation_seconds(source, destination)
                )
            for lane, value, mask in stripes(len(far_ports)):
                keys = [f"{int(address):#x}/0xffffffff+16", f"{value:#x}/{mask:#x}+5"]
                self._redirect(uplink, new, keys if mask else keys[:1], self._outputs[far_ports[lane]])
        if old:
            self._netlink.tc("del-filter", index=uplink, parent=_INGRESS, info=old << 16)

    def _redirect(self, index: int, priority: int, keys: list[str], to_index: int) -> None:
        action = {"kind": "mirred", "direction": "egress", "action": "redirect", "ifindex": to_index}
        match = {"parent": _INGRESS, "prio": priority, "protocol": _ETH_P_IP, "keys": keys}
        self._netlink.tc("add-filter", "u32", index, target=_ROOT, action=action, **match)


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


@contextlib.contextmanager
def _needing(what: str) -> Iterator[None]:
    try:
        yield
    except (NetlinkError, OSError) as error:
        cause = os.strerror(error.code) if isinstance(error, NetlinkError) else error.strerror
        raise EmulatorError(f"the netns backend needs {what}, and the kernel said: {cause}") from None
