"""One unfinished transfer."""

from msgspec import Struct


class Transfer(Struct, order=True, gc=False):
    """Compares in the order of service, which is why the first three fields come first.

    Only the engine creates and changes these. It may swap one for a copy, so hold on to the `key`.
    """

    rank: float
    """The policy's verdict: lower goes first."""
    release: float
    arrival: int
    """Unique, and rising in the order of acceptance."""

    key: str
    src: str
    dst: str
    size_bytes: int
    weight: float
    remaining_bytes: int
    tag: int = 0
    """The caller's own. The engine only carries it."""

    granted_bytes: int = 0
    """What it may move in the open tick."""
    queued: bool = False
    """Whether it is in the backlog, and the open tick has not taken it."""
    withdrawn: bool = False
    """Cancelled, or swapped for a copy. Heaps drop it when they come across it."""
