"""What the daemon and the movers tell each other."""

from typing import Annotated

from msgspec import Meta, Struct


class Grant(Struct, frozen=True, gc=False):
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


class Grants(Struct, frozen=True):
    """All that one node may send in one tick, in order. It replaces the message before it."""

    tick: int
    seconds_left: float
    """Until the tick ends."""
    grants: list[Grant]
    incoming: list[Grant]
    """What other nodes may send to this one."""
    finished: list[tuple[str, str]]
    """The (producer, id) of transfers that this node reported on, and may now forget."""


class Report(Struct, frozen=True, gc=False):
    """The bytes of a transfer that have reached its destination, in all."""

    producer: str
    id: str
    received: Annotated[int, Meta(ge=0, le=2**60)]
