"""Where a transfer is, inside the engine.

    SCHEDULED --> ARRIVED --> QUEUED <--> TAKEN --> ENDED
                     |          ^ |
                     v          | v
              PARKED or HELD -> DISPLACED

A cancel ends a transfer from any state.
"""

from typing import Final

ENDED: Final[int] = 0
"""Completed or cancelled. An unused row reads the same."""
SCHEDULED: Final[int] = 1
"""Its release time has not come. In every later state it counts as released."""
ARRIVED: Final[int] = 2
"""Released, and not yet seen by a plan."""
DISPLACED: Final[int] = 3
"""Has been in the backlog, and goes back there with the next plan."""
PARKED: Final[int] = 4
"""The network cannot join its ends."""
HELD: Final[int] = 5
"""Kept out of the backlog until every cause of that is lifted."""
QUEUED: Final[int] = 6
"""In the backlog."""
TAKEN: Final[int] = 7
"""In the backlog, and the open tick gives it a grant, or room on a circuit that is still dark."""
