"""What the daemon tells a mover without waiting for a tick: to send more, put files in place, or forget."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from controller.protocol.grants import Card, Grant, packed_bytes
from controller.protocol.messages import encode
from controller.protocol.paths import Pace

_ENVELOPE_BYTES = 40


class Permit(Struct, frozen=True, array_like=True, gc=False):
    """Leave to give a verified file its name. It is stored before it is sent, and never taken back."""

    grant: Grant
    seal: bytes
    """From the report that the file was ready. With it, a mover that has restarted needs no source."""


class TopUp(Struct, frozen=True, omit_defaults=True, gc=False):
    """Grants that add to those of the open tick, for movers with the ability `pacing`. They go direct."""

    tick: int
    number: int
    """Rises within a tick, from 1. Both ends of a grant get it under the same number."""
    grants: list[Grant] = []
    incoming: list[Grant] = []
    paces: list[Pace] = []
    peers: list[tuple[str, Card]] = []
    pooled: list[tuple[str, Card]] = []


class Orders(Struct, frozen=True, omit_defaults=True, tag="orders"):
    """On the topic of grants, and only to nodes with the ability `permits`."""

    permits: list[Permit] = []
    ended: list[tuple[str, str, int]] = []
    """The producer, id and serial of file transfers to forget."""
    top_up: TopUp | None = None

    def __bool__(self) -> bool:
        """Any other message on the topic decodes as empty orders."""
        return bool(self.permits or self.ended or self.top_up)


def encode_orders(
    permits: Sequence[Permit], ended: Sequence[tuple[str, str, int]], max_bytes: int
) -> Iterator[bytes]:
    orders, room = Orders(), max_bytes - _ENVELOPE_BYTES
    for field, items in (("ended", ended), ("permits", permits)):
        for item in items:
            if (size := packed_bytes(item)) > room and (orders.permits or orders.ended):
                yield encode(orders)
                orders, room = Orders(), max_bytes - _ENVELOPE_BYTES
            getattr(orders, field).append(item)
            room -= size
    if orders.permits or orders.ended:
        yield encode(orders)
