"""What the daemon tells a sender of a path, and what the sender finds out about it."""

from typing import Annotated

from msgspec import Meta, Struct

SOURCE_DISK, DESTINATION_DISK, NETWORK = "source_disk", "destination_disk", "network"
BUFFER_SETTINGS = SEND_SETTING, RECEIVE_SETTING = "net.ipv4.tcp_wmem", "net.ipv4.tcp_rmem"
MAX_NOTES = 32
MAX_PROBLEM_CHARACTERS = 200
_Word = Annotated[str, Meta(max_length=32)]


class Pace(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """How fast one path may be filled in this tick, and when."""

    nodes: tuple[str, ...]
    bytes: int
    """Of all the message's grants on it. The movers of a pool share the rate as they share these."""
    bytes_per_second: float
    """On the wire, so with the headers of packets."""
    round_trip_seconds: float = 0.0
    """From end to end, if the config gives a distance."""
    dark_seconds: float = 0.0
    """Until its last circuit is lit."""
    may_go_dark: bool = False
    """Its circuits may be taken away one round trip after the tick ends."""


class PeerNote(Struct, frozen=True, omit_defaults=True, gc=False):
    """How sending to one node went lately. A mover repeats it for as long as it holds."""

    node: Annotated[str, Meta(max_length=256)]
    waited_for: _Word = ""
    """What took most of the time in the last tick: `SOURCE_DISK`, `DESTINATION_DISK` or `NETWORK`."""
    short_buffer: _Word = ""
    """The setting of a host that keeps the streams from filling the path."""
    problem: Annotated[str, Meta(max_length=MAX_PROBLEM_CHARACTERS)] = ""
    """Why there is no connection."""
