"""Carries packets inside the kernel, which costs least where there is no distance.

Each lane is a filter that hands a node's packets to the far port. That is shaped to the link rate, and comes
out in its node as `port0`, `port1`... A packet that no filter takes is dropped.
"""

import contextlib
import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address

from pyroute2 import IPRoute, NetlinkError

from adapters.emulator.delay_line import FRAME_BYTES, QUEUE_SECONDS
from adapters.emulator.errors import EmulatorError
from adapters.emulator.layout import Layout
from adapters.emulator.light import Lane
from adapters.emulator.striping import stripes

_BURST_SECONDS = 0.01
_INGRESS, _ROOT, _ETH_P_IP = 0xFFFF0000, 0x10000, 0x0800


def output_name(uplink: str, port: int) -> str:
    """The far end of a node's `port0`, `port1`..."""
    return f"{uplink}p{port}"


class Filters:
    """`uplinks` names the far end of each node's link, in the namespace of `netlink`."""

    def __init__(self, layout: Layout, uplinks: Mapping[str, str], netlink: IPRoute) -> None:
        self._layout, self._netlink = layout, netlink
        self._uplinks = {node: socket.if_nametoindex(name) for node, name in uplinks.items()}
        self._outputs = {
            node: [socket.if_nametoindex(output_name(uplinks[node], port)) for port in range(len(ports))]
            for node, ports in layout.cables.nodes.items()
        }
        self._lanes: dict[tuple[str, str], list[int]] = {}
        self._priorities: dict[tuple[str, str], int] = {}
        self.delays_packets = False
        self._probe()
        for node, uplink in self._uplinks.items():
            with needing(f"room for node {node!r}"):
                netlink.tc("add", "ingress", uplink, _INGRESS)
                for output in self._outputs[node]:
                    self._shape(output)

    def carry(self, lanes: Sequence[Lane]) -> None:
        """Pass packets along these lanes, and no others."""
        outputs: dict[tuple[str, str], list[int]] = {}
        for source, destination, port, _ in lanes:
            outputs.setdefault((source, destination), []).append(self._outputs[destination][port])
        changed = [pair for pair in {*outputs, *self._lanes} if outputs.get(pair) != self._lanes.get(pair)]
        with needing("room for a cross-connect"):
            for pair in sorted(changed, key=lambda pair: len(outputs.get(pair, ()))):
                self._steer(*pair, outputs.get(pair, []))
        self._lanes = outputs

    def _probe(self) -> None:
        """Try each kernel feature on its own, so that a missing one can be named."""
        index = socket.if_nametoindex("probe")
        if self._layout.places and self._layout.round_trip is None:
            with contextlib.suppress(NetlinkError):
                self._delay("add", socket.if_nametoindex("probe-bridge"), 0.001)
                self.delays_packets = True
        with needing("the tbf queue (module sch_tbf)"):
            self._shape(index)
        with needing("the ingress queue (module sch_ingress)"):
            self._netlink.tc("add", "ingress", index, _INGRESS)
        with needing("the u32 filter and the mirred action (modules cls_u32 and act_mirred)"):
            self._redirect(index, 1, ["0x0/0x0+0"], index)

    def _shape(self, index: int) -> None:
        rate = self._layout.link_bits_per_second / 8
        burst = max(2 * FRAME_BYTES, int(rate * _BURST_SECONDS))
        bucket = {
            "rate": max(1, int(rate)),
            "burst": burst,
            "limit": max(32 * FRAME_BYTES, int(rate * QUEUE_SECONDS)),
        }
        if self.delays_packets:
            self._delay("add", index, 0)
            self._netlink.tc("add", "tbf", index, 2 * _ROOT, parent=_ROOT + 1, **bucket)
        else:
            self._netlink.tc("add", "tbf", index, _ROOT, **bucket)

    def _delay(self, verb: str, index: int, seconds: float) -> None:
        # The limit counts packets in flight, and must not bind before the bucket's does.
        self._netlink.tc(verb, "netem", index, _ROOT, delay=round(seconds * 1e6), limit=2**20)

    def _steer(self, source: str, destination: str, outputs: list[int]) -> None:
        """The new filters go in beside the old ones, so that a circuit that stays never blinks."""
        uplink, address = self._uplinks[source], IPv4Address(self._layout.addresses[destination])
        old = self._priorities.pop((source, destination), None)
        if outputs:
            new = self._priorities[source, destination] = old ^ 1 if old else 2 * address.packed[-1]
            for output in outputs if self.delays_packets else ():
                self._delay("change", output, self._layout.propagation_seconds(source, destination))
            for lane, value, mask in stripes(len(outputs)):
                keys = [f"{int(address):#x}/0xffffffff+16", f"{value:#x}/{mask:#x}+5"]
                self._redirect(uplink, new, keys if mask else keys[:1], outputs[lane])
        if old:
            self._netlink.tc("del-filter", index=uplink, parent=_INGRESS, info=old << 16)

    def _redirect(self, index: int, priority: int, keys: list[str], to_index: int) -> None:
        action = {"kind": "mirred", "direction": "egress", "action": "redirect", "ifindex": to_index}
        match = {"parent": _INGRESS, "prio": priority, "protocol": _ETH_P_IP, "keys": keys}
        self._netlink.tc("add-filter", "u32", index, target=_ROOT, action=action, **match)


@contextlib.contextmanager
def needing(what: str) -> Iterator[None]:
    try:
        yield
    except (NetlinkError, OSError) as error:
        cause = os.strerror(error.code) if isinstance(error, NetlinkError) else error.strerror
        raise EmulatorError(f"the netns backend needs {what}, and the kernel said: {cause}") from None
