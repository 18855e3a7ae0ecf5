"""Which run of a mover serves a node, and which runs a file transfer is assigned to."""

from typing import Annotated

from msgspec import Meta, Struct

MAX_TEXT = 120
_Text = Annotated[str, Meta(max_length=MAX_TEXT)]


def instance_id(fingerprint: str) -> str:
    """A mover makes a new key at each start, so its key names the run."""
    return fingerprint[:16]


class Introduction(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a mover says of itself in every message."""

    instance: Annotated[str, Meta(min_length=1, max_length=32)]
    host: _Text = ""
    root: _Text = ""
    uptime: int = 0
    """In seconds."""
    standing: _Text = ""
    """`serving` or `refused`, as a daemon last told it. The next daemon learns it from here."""
    problem: _Text = ""
    """Why it is out of service."""
    pool: Annotated[str, Meta(max_length=32)] = ""
    """Movers that name the same pool share one root, and serve their node together."""


class Standing(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """What the daemon says of one mover of a node in every tick."""

    instance: str
    state: str
    """`serving`, `waiting` or `refused`. A refusal lasts until that mover is started again."""
    reason: str = ""
    is_first: bool = True
    """Only the first mover of a pool relays, answers listings, and moves what is not assigned."""


class Assignment(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """One attempt at a file transfer. The daemon takes reports only from these movers, for this attempt."""

    attempt: int
    sender: str
    receiver: str
    """Instance ids. One is empty for a mover that lacks the ability `permits`."""
    backed_up: float | None = None
    """If the transfer comes from a backup, the time of that. A file changed since then is kept."""
