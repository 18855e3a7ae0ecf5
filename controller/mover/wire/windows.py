"""How much one TCP connection carries in a round trip on this host, and how many a path therefore needs."""

import contextlib
import math
import socket
import struct
import sys
from pathlib import Path
from typing import NamedTuple

from controller.protocol.paths import RECEIVE_SETTING, SEND_SETTING

MOST_STREAMS = 64
_PAYLOAD_SHARES = {SEND_SETTING: 2 / 3, RECEIVE_SETTING: 1 / 2}
"""The kernel keeps the rest of a buffer for its own records."""
_USUAL_BUFFER_BYTES = 4 * 2**20
_HEADROOM = 1.5
"""The others make up for a stream that has lost a packet."""
_FIRST_WINDOWS_BYTES = 30_000
"""What a new or rested connection may send in its second round trip."""
_QUICK_START_STREAMS, _FAR_SECONDS = 8, 0.005
_TCP_INFO = struct.Struct("2xB145xI")
"""Linux's `tcpi_retransmits` and `tcpi_min_rtt`."""


class Window(NamedTuple):
    size_bytes: int
    setting: str
    """The one that limits it."""

    def setting_to_fill(self, in_flight_bytes: float, streams: int) -> int:
        """The size of buffer with which so many streams would do."""
        return 1 << math.ceil(
            math.log2(_HEADROOM * in_flight_bytes / streams / _PAYLOAD_SHARES[self.setting])
        )


class Health(NamedTuple):
    timeouts: int = 0
    """How often in a row it has sent the same packet again."""
    round_trip_seconds: float = 0.0


def host_window(setting: str) -> Window:
    buffer_bytes = _USUAL_BUFFER_BYTES
    with contextlib.suppress(OSError, ValueError, IndexError):
        buffer_bytes = int(Path("/proc/sys", *setting.split(".")).read_bytes().split()[2])
    return Window(max(1, int(buffer_bytes * _PAYLOAD_SHARES[setting])), setting)


def streams_for(
    bytes_per_second: float, round_trip_seconds: float, window_bytes: int, size_bytes: int
) -> int:
    """To send `size_bytes`. Far away, a few more than the window asks for shorten TCP's slow start."""
    in_flight_bytes = min(bytes_per_second * round_trip_seconds, size_bytes)
    count = _HEADROOM * in_flight_bytes / window_bytes
    if round_trip_seconds >= _FAR_SECONDS:
        count = max(count, min(in_flight_bytes / _FIRST_WINDOWS_BYTES, _QUICK_START_STREAMS))
    return max(1, min(math.ceil(count), MOST_STREAMS))


def health_of(connection: socket.socket) -> Health:
    """All zero where the system does not tell."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):
            facts = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            timeouts, microseconds = _TCP_INFO.unpack(facts)
            return Health(timeouts, microseconds / 1e6 if microseconds < 2**32 - 1 else 0.0)
    return Health()
