"""What the daemon and the movers tell each other."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from msgspec import Meta, Raw, Struct, msgpack
from msgspec.structs import replace

from controller.protocol.files import Failure, FileCopy
from controller.protocol.messages import encode, encode_in_parts

PARTS = "parts"
"""The ability to put a tick's grants together from several messages. Such a mover is also told serials."""
FILES = "files"
"""The ability to copy the files that a grant names."""
RELAY = "relay"
"""The ability to send and receive along a grant's paths, and to forward for others."""
MAX_UNREACHABLE = 2
MAX_PARTS = 256
ENVELOPE_BYTES = 120
"""The most that a `Grants` message takes besides the items of its lists."""


class Card(Struct, frozen=True, gc=False):
    """Where a mover listens, and the SHA-256 of its certificate. The daemon hands it to the mover's peers."""

    host: Annotated[str, Meta(min_length=1, max_length=253)]
    port: Annotated[int, Meta(ge=1, le=65535)]
    fingerprint: Annotated[str, Meta(min_length=64, max_length=64)]


class Share(Struct, frozen=True, gc=False):
    """The part of a grant that takes one path."""

    nodes: tuple[str, ...]
    """From the source to the destination."""
    bytes: int


class Relay(Struct, frozen=True, gc=False):
    """All that one path of several links may carry in a tick. Every node on it but the last is told."""

    nodes: tuple[str, ...]
    bytes: int
    transfers: int
    ticket: str
    """Shows a relay that a connection comes from a node on the path."""


class Grant(Struct, frozen=True, omit_defaults=True, gc=False):
    """Leave for one transfer to send `bytes` more in this tick."""

    producer: str
    id: str
    src: str
    dst: str
    size: int
    received: int
    """How much the receiver had reported when the tick began. After a restart, go on from here."""
    bytes: int
    circuits: int
    """How many parallel circuits lead to `dst`."""
    serial: int = 0
    """Tells this transfer from an earlier one with the same id. 0 if the daemon does not say."""
    file: FileCopy | None = None
    paths: tuple[Share, ...] = ()
    """Empty if all the bytes go straight to `dst`."""


class Grants(Struct, frozen=True, omit_defaults=True):
    """All that one node may send in one tick, in order. It replaces the message before it."""

    tick: int
    seconds_left: float
    """Until the tick ends."""
    grants: list[Grant]
    incoming: list[Grant]
    """What other nodes may send to this one."""
    finished: list[tuple[str, str]]
    """The (producer, id) of transfers that this node reported on, and may now forget."""
    part: int = 0
    parts: int = 1
    """On the wire, a tick may take several messages. `Site` hands out only whole ticks."""
    relays: list[Relay] = []
    peers: list[tuple[str, Card]] = []
    """For a mover with a card: those of the nodes that it deals with in this tick."""


class Report(Struct, frozen=True, omit_defaults=True, gc=False):
    """The bytes of a transfer that have reached its destination, in all."""

    producer: str
    id: str
    received: Annotated[int, Meta(ge=0, le=2**60)]
    serial: int = 0
    """That of the grant."""
    failure: Failure | None = None
    """Ends a file transfer. The source may report this too."""


class ProgressEntry(Report, frozen=True, omit_defaults=True, gc=False):
    """A report. The first of a message also has the mover's abilities, if need be under an empty name.

    In that form an older daemon passes over them, and one that restarts needs no reminder.
    """

    can: tuple[str, ...] = ()
    card: Card | None = None
    gone: bool = False
    unreachable: Annotated[tuple[str, ...], Meta(max_length=MAX_UNREACHABLE)] = ()
    """Relays that it was told to use, and cannot connect to."""


GONE = encode([ProgressEntry("", "", 0, gone=True)])


def packed_bytes(item: object) -> int:
    return len(msgpack.encode(item))


def encode_reports(
    reports: Sequence[Report],
    can: tuple[str, ...],
    max_bytes: int,
    card: Card | None = None,
    unreachable: tuple[str, ...] = (),
) -> Iterator[bytes]:
    """At least one message. Each begins with the abilities."""
    abilities = ProgressEntry("", "", 0, can=can, card=card, unreachable=unreachable)
    if not reports:
        yield encode([abilities])
    for part in encode_in_parts(reports, max_bytes - len(encode(abilities))):
        first, *others = msgpack.decode(part, type=list[Raw])
        yield msgpack.encode([{**msgpack.decode(encode(abilities)), **msgpack.decode(first)}, *others])


def encode_grants(whole: Grants, max_bytes: int) -> list[bytes]:
    """One message if that fits, or else numbered parts."""
    if len(payload := encode(whole)) <= max_bytes:
        return [payload]
    parts: list[Grants] = []
    room = 0
    for field in ("finished", "incoming", "grants", "relays", "peers"):
        for item in getattr(whole, field):
            if (size := packed_bytes(item)) > room:
                parts.append(Grants(whole.tick, whole.seconds_left, [], [], [], len(parts)))
                room = max_bytes - ENVELOPE_BYTES
            getattr(parts[-1], field).append(item)
            room -= size
    return [encode(replace(part, parts=len(parts))) for part in parts]


class GrantsAssembler:
    """Puts a tick together from its parts. One that lacks a part is dropped, like any lost message."""

    def __init__(self) -> None:
        self._parts: list[Grants] = []

    def add(self, message: Grants) -> Grants | None:
        """Return the whole tick, once this was its last part."""
        if message.part == 0:
            self._parts = []
        parts = self._parts
        first = parts[0] if parts else message
        if (message.tick, message.parts, message.part) != (first.tick, first.parts, len(parts)):
            return None
        if message.parts <= MAX_PARTS:
            parts.append(message)
        if len(parts) < message.parts:
            return None
        self._parts = []
        return Grants(
            message.tick,
            message.seconds_left,
            [grant for part in parts for grant in part.grants],
            [grant for part in parts for grant in part.incoming],
            [name for part in parts for name in part.finished],
            relays=[relay for part in parts for relay in part.relays],
            peers=[peer for part in parts for peer in part.peers],
        )
