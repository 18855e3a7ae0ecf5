"""What movers say to each other.

A connection opens with a `Hello` in the clear, which relays read and pass on. All else is TLS between the two
ends: the sender writes each `Frame` followed by the bytes of its pieces, and hears one byte for each piece.
A receiver that cannot be dialled connects to the sender, and writes `OFFER` and a `Hello`. The sender then
uses that connection as if it had made it.
"""

import struct
from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from controller.mover.names import Mode, Name, Seal

MAGIC, OFFER = b"LLM2", b"LLMO"
KEPT, REFUSED = b"+", b"-"
KEPT_SLOWLY = b"="
"""The receiver's disk holds the connection up."""
WARM_SECONDS = 60.0
"""For how long a sender keeps connections that have no grant. The others on the path keep them longer."""
MAX_FRAME_BYTES = 2**20
MAX_PIECES = 64
MAX_HEADER_BYTES = 2**18
LENGTH = struct.Struct("!I")

_Message = TypeVar("_Message", "Hello", "Frame")


class FrameError(Exception):
    """The connection cannot be trusted any further."""


class Hello(Struct, frozen=True, array_like=True):
    nodes: Annotated[tuple[str, ...], Meta(min_length=2)]
    """The path, from the source to the destination."""
    ticket: str
    certificate: bytes
    """The source's. Its TLS handshake proves that it holds the key."""
    stream: int = 0
    """A new connection replaces the one of its path and stream. Any but 0 needs `streams` on the card."""
    receiver: str = ""
    """The instance, for a relay to find it in a pool."""
    knows_slowly: bool = False
    """Whether it understands `KEPT_SLOWLY`."""


class Piece(Struct, frozen=True, array_like=True, gc=False):
    name: Name
    offset: Annotated[int, Meta(ge=0)]
    length: Annotated[int, Meta(gt=0, le=MAX_FRAME_BYTES)]
    folder_modes: tuple[Mode, ...] = ()
    """For the folders that the file is in, should they have to be made. The innermost comes last."""
    seal: Seal | None = None


class Frame(Struct, frozen=True, array_like=True):
    tick: int
    """Of the grants."""
    pieces: Annotated[list[Piece], Meta(min_length=1, max_length=MAX_PIECES)]
    top_up: int = 0
    """The number of the sender's last one in that tick."""


def pack(message: Hello | Frame) -> bytes:
    packed = msgspec.msgpack.encode(message)
    return LENGTH.pack(len(packed)) + packed


def header_length(prefix: bytes | memoryview) -> int:
    length: int = LENGTH.unpack(prefix)[0]
    if not 0 < length <= MAX_HEADER_BYTES:
        raise FrameError(f"a header of {length:,} bytes, where the limit is {MAX_HEADER_BYTES:,}")
    return length


def unpack(packed: bytes, kind: type[_Message]) -> _Message:
    try:
        # Skipping through it first exposes a length that claims more than is there, before any allocation.
        msgspec.msgpack.decode(packed, type=msgspec.Raw)
        return msgspec.msgpack.decode(packed, type=kind)
    except (ValueError, RecursionError):
        raise FrameError("it does not speak the movers' protocol") from None


def read_frame(read: Callable[[int], bytes]) -> Frame:
    return unpack(read(header_length(read(LENGTH.size))), Frame)
