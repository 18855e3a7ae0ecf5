"""Why a transfer is kept out of the backlog."""

from enum import IntFlag, auto


class Cause(IntFlag):
    """Each has one owner, who sets and lifts it. `Transfers.held` has room for 16."""

    PAUSED = auto()
    """By its producer."""
    STALLED = auto()
    """It was granted and did not move, so it lets others go first for a while."""
    STALE_COUNT = auto()
    """Its destination may still count for an earlier transfer with the same id."""
    UNABLE_MOVERS = auto()
    """A mover at one of its ends cannot do what it asks."""
    RETRYING = auto()
    """It met an error that may pass."""
    PATH_IN_USE = auto()
    """An earlier transfer writes to the same path."""
    CANCELLING = auto()
    """Its destination has yet to say whether the cancel came in time."""
    INSTALLING = auto()
    """All its bytes are at the destination, which is to put the file in place."""
    DEPENDING = auto()
    """It waits for other transfers. Unlike any other hold, this one puts off its release."""
