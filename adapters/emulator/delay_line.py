"""Carries packets over a distance: a thread holds each one for as long as the light would take.

It needs nothing of the kernel but packet sockets. TCP hands over up to 64 kB at once, with a note of how to
cut it into frames. The line passes both on uncut, which is why Python can keep up with gigabits.
"""

import contextlib
import heapq
import itertools
import select
import socket
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adapters.emulator.layout import Layout
from adapters.emulator.light import Lane

FRAME_BYTES = 1514
QUEUE_SECONDS = 0.04
WANTED_BUFFER_BYTES = 64 * 2**20
"""For the packets that arrive while the thread waits for a core."""

_ETH_P_IP, _SOL_PACKET, _PACKET_VNET_HDR, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 0x0800, 263, 15, 33, 35
_NOTE_BYTES, _HEADER_BYTES = 10, 66
"""The kernel's note before each packet, and the headers of Ethernet, IP and TCP in each frame."""
_SEGMENT_SIZE, _TIMESTAMP = struct.Struct("4xH"), struct.Struct("ll")
_DESTINATION = slice(_NOTE_BYTES + 30, _NOTE_BYTES + 34)
_LARGEST_PACKET_BYTES = 2**16 + 64
_PACKET_SECONDS, _MOST_FRAMES = 0.004, 43
_STEP_SECONDS = 0.0005
"""Waking no more often than this makes one turn serve several packets."""
_PACKETS_PER_TURN = 256
_LONGEST_SLEEP_SECONDS = 0.1


def frames_per_packet(layout: Layout) -> int:
    """As many as the slowest link carries in a moment. Larger packets would make it jerky."""
    slowest = min([layout.link_bits_per_second, *(rate for _, _, rate in layout.fixed_links)])
    return max(1, min(_MOST_FRAMES, int(slowest / 8 * _PACKET_SECONDS / FRAME_BYTES)))


@dataclass(slots=True)
class _Pipe:
    """All that leads from one node to another."""

    outlet: socket.socket
    bytes_per_second: float = 0
    """It is 0 in the dark."""
    delay_seconds: float = 0
    queue_seconds: float = 0
    busy_until: float = 0
    last_arrival: float = 0


class DelayLine:
    """Make it in the namespace that holds the far ends of the nodes' links, which `uplinks` names by node."""

    def __init__(self, layout: Layout, uplinks: Mapping[str, str]) -> None:
        self._layout, self._uplinks = layout, uplinks
        self._pipes: dict[tuple[str, bytes], _Pipe] = {}
        """By the source's uplink and the destination's address."""
        self._in_flight: list[tuple[float, int, _Pipe, bytes]] = []
        self._numbers = itertools.count()
        self._closing = False
        with contextlib.ExitStack() as stack:
            self._inlet = stack.enter_context(_packet_socket(socket.htons(_ETH_P_IP)))
            self._inlet.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            self.buffer_bytes = _enlarge_buffer(self._inlet)
            self._outlets = {node: stack.enter_context(_packet_socket(0)) for node in uplinks}
            for node, outlet in self._outlets.items():
                outlet.bind((uplinks[node], 0))
            self._sockets = stack.pop_all()
        self.carry(())
        self._thread = threading.Thread(target=self._run, name="delay line", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._sockets.close()

    def carry(self, lanes: Sequence[Lane]) -> None:
        """Pass packets along these lanes and the fixed links. Those in flight elsewhere are lost."""
        layout = self._layout
        links = [(lane.source, lane.destination, layout.link_bits_per_second, lane.km) for lane in lanes]
        links += [(*ends, rate, 0) for a, b, rate in layout.fixed_links for ends in ((a, b), (b, a))]
        rates: defaultdict[tuple[str, bytes], float] = defaultdict(float)
        delays: defaultdict[tuple[str, bytes], float] = defaultdict(float)
        for source, destination, bits_per_second, km in links:
            key = self._uplinks[source], socket.inet_aton(layout.addresses[destination])
            self._pipes.setdefault(key, _Pipe(self._outlets[destination]))
            rates[key] += bits_per_second / 8
            delays[key] = max(delays[key], layout.propagation_seconds(source, destination, km))
        for key, pipe in self._pipes.items():
            if rate := rates[key]:
                pipe.delay_seconds = delays[key]
                # With less than a round trip of queue, TCP leaves the link idle after each loss.
                pipe.queue_seconds = max(QUEUE_SECONDS, 2 * delays[key], 32 * FRAME_BYTES / rate)
            else:
                pipe.busy_until = 0
            pipe.bytes_per_second = rate

    def _run(self) -> None:
        arrivals, in_flight = select.poll(), self._in_flight
        arrivals.register(self._inlet, select.POLLIN)
        while not self._closing:
            taken = self._take_in()
            self._deliver()
            if not taken:
                seconds = in_flight[0][0] - time.monotonic() if in_flight else _LONGEST_SLEEP_SECONDS
                arrivals.poll(1000 * min(max(0, seconds), _LONGEST_SLEEP_SECONDS))
            elif taken < _PACKETS_PER_TURN:
                time.sleep(_STEP_SECONDS)

    def _take_in(self) -> int:
        """Each packet counts from when the kernel saw it, so a late turn does not look like a burst."""
        receive, pipes, room = self._inlet.recvmsg, self._pipes, socket.CMSG_SPACE(_TIMESTAMP.size)
        wall_clock_ahead = time.time() - time.monotonic()
        for taken in range(_PACKETS_PER_TURN):
            try:
                packet, ((_, _, stamp),), _, address = receive(_LARGEST_PACKET_BYTES, room)
            except BlockingIOError:
                return taken
            except OSError:  # a packet that the kernel cannot describe
                continue
            pipe = pipes.get((address[0], packet[_DESTINATION]))
            if pipe is None or not (rate := pipe.bytes_per_second):
                continue
            seconds, nanoseconds = _TIMESTAMP.unpack(stamp)
            sent = min(seconds + nanoseconds / 1e9 - wall_clock_ahead, time.monotonic())
            if pipe.busy_until - sent <= pipe.queue_seconds:
                pipe.busy_until = max(pipe.busy_until, sent) + _wire_bytes(packet) / rate
                pipe.last_arrival = max(pipe.last_arrival, pipe.busy_until + pipe.delay_seconds)
                heapq.heappush(self._in_flight, (pipe.last_arrival, next(self._numbers), pipe, packet))
        return _PACKETS_PER_TURN

    def _deliver(self) -> None:
        in_flight, now = self._in_flight, time.monotonic()
        for _ in range(_PACKETS_PER_TURN):
            if not in_flight or in_flight[0][0] > now:
                return
            _, _, pipe, packet = heapq.heappop(in_flight)
            if pipe.bytes_per_second:
                with contextlib.suppress(OSError):  # the node is overrun, and loses the packet
                    pipe.outlet.send(packet)


def _wire_bytes(packet: bytes) -> int:
    """What it would come to as separate frames, each with its own headers."""
    size_bytes = len(packet) - _NOTE_BYTES
    segment_bytes: int = _SEGMENT_SIZE.unpack_from(packet)[0]
    more_frames = max(0, size_bytes - _HEADER_BYTES - 1) // segment_bytes if segment_bytes else 0
    return size_bytes + more_frames * _HEADER_BYTES


def _packet_socket(protocol: int) -> socket.socket:
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    opened.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
    return opened


def _enlarge_buffer(inlet: socket.socket) -> int:
    """Only the host's root may go beyond `net.core.rmem_max`."""
    try:
        inlet.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, WANTED_BUFFER_BYTES)
    except PermissionError:
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, WANTED_BUFFER_BYTES)
    return inlet.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
