"""What the daemon and the movers tell each other."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from msgspec import Meta, Raw, Struct, msgpack
from msgspec.structs import replace

from controller.protocol.files import Failure, FileCopy
from controller.protocol.instances import Assignment, Introduction, Standing
from controller.protocol.messages import encode, encode_in_parts
from controller.protocol.paths import MAX_NOTES, Pace, PeerNote

PARTS = "parts"
"""The ability to put a tick's grants together from several messages. Such a mover is also told serials."""
FILES = "files"
"""The ability to copy the files that a grant names."""
ATTRIBUTES = "attributes"
"""The ability to give a folder that is not empty the mode and the time of its source."""
LINKS = "links"
"""The ability to copy a symbolic link as text."""
DELETE = "delete"
"""The ability to delete at a destination what its source lacks."""
RELAY = "relay"
"""The ability to send and receive along a grant's paths, and to forward for others."""
PERMITS = "permits"
"""The ability to introduce itself, to follow assignments, and to put a file in place only with a permit."""
PACING = "pacing"
"""The ability to follow `paces`, and to take further grants within a tick."""
POOLS = "pools"
"""The ability to deal with all the movers of a pool, not only with the first."""
STREAMS = "streams"
"""On a card: the ability to take several connections along one path, and to keep them while they are idle."""
MAX_UNREACHABLE = 2
MAX_PARTS = 256
ENVELOPE_BYTES = 140
"""The most that a `Grants` message takes besides the items of its lists."""


class Card(Struct, frozen=True, omit_defaults=True, gc=False):
    """Where a mover listens, and the SHA-256 of its certificate. The daemon hands it to the mover's peers."""

    host: Annotated[str, Meta(min_length=1, max_length=253)]
    port: Annotated[int, Meta(ge=1, le=65535)]
    fingerprint: Annotated[str, Meta(min_length=64, max_length=64)]
    can: Annotated[tuple[Annotated[str, Meta(max_length=16)], ...], Meta(max_length=16)] = ()
    """What its peers may rely on."""
    window_bytes: Annotated[int, Meta(ge=0, le=2**40)] = 0
    """The most that its host lets one connection receive in a round trip. 0 if it does not say."""
    ticket: Annotated[str, Meta(max_length=32)] = ""
    """A peer that it cannot reach shows this, to offer it a connection."""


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
    needs: tuple[str, ...] = ()
    """The abilities that this operation takes beyond `files`. Movers without them are not sent it."""
    assignment: Assignment | None = None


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
    standings: list[Standing] = []
    """Of the node's movers that have introduced themselves."""
    paces: list[Pace] = []
    """Of the paths in `grants` and `incoming`."""
    pooled: list[tuple[str, Card]] = []
    """The cards of the further movers of those `peers` that are pools."""


_LISTS = ("finished", "incoming", "grants", "relays", "peers", "standings", "paces", "pooled")


class Report(Struct, frozen=True, omit_defaults=True, gc=False):
    """The bytes of a transfer that have reached its destination, in all."""

    producer: str
    id: str
    received: Annotated[int, Meta(ge=0, le=2**60)]
    serial: int = 0
    """That of the grant."""
    failure: Failure | None = None
    """Ends a file transfer. The source may report this too."""


class FileReport(Report, frozen=True, omit_defaults=True, gc=False):
    """From a mover with the ability `permits`."""

    attempt: int | None = None
    """That of the assignment. It is 0 for a partial file that an earlier run left."""
    seal: Annotated[bytes, Meta(max_length=64)] | None = None
    """The file is verified and on the disk, and waits for its permit."""
    passes: bool = False
    """The failure is worth another attempt."""


class ProgressEntry(FileReport, frozen=True, omit_defaults=True, gc=False):
    """A report. The first of a message also has the mover's abilities, if need be under an empty name.

    In that form an older daemon passes over them, and one that restarts needs no reminder.
    """

    can: tuple[str, ...] = ()
    card: Card | None = None
    mover: Introduction | None = None
    gone: bool = False
    unreachable: Annotated[tuple[str, ...], Meta(max_length=MAX_UNREACHABLE)] = ()
    """Relays that it was told to use, and cannot connect to."""
    notes: Annotated[tuple[PeerNote, ...], Meta(max_length=MAX_NOTES)] = ()


def farewell(mover: Introduction | None = None) -> bytes:
    return encode([ProgressEntry("", "", 0, mover=mover, gone=True)])


def needs_of(copy: FileCopy) -> tuple[str, ...]:
    if copy.delete or copy.symlink:
        return (DELETE if copy.delete else LINKS,)
    return (ATTRIBUTES,) if copy.attributes else ()


def packed_bytes(item: object) -> int:
    return len(msgpack.encode(item))


def encode_reports(
    reports: Sequence[Report],
    can: tuple[str, ...],
    max_bytes: int,
    card: Card | None = None,
    unreachable: tuple[str, ...] = (),
    mover: Introduction | None = None,
    notes: Sequence[PeerNote] = (),
) -> Iterator[bytes]:
    """At least one message. Each begins with the abilities, and the first of the `notes` that fit."""
    told = tuple(notes[:MAX_NOTES])
    while told and packed_bytes(told) > max_bytes // 4:
        told = told[:-1]
    abilities = ProgressEntry("", "", 0, can=can, card=card, unreachable=unreachable, mover=mover, notes=told)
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
    for field in _LISTS:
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
        lists = {field: [item for part in parts for item in getattr(part, field)] for field in _LISTS}
        return replace(message, part=0, parts=1, **lists)
