"""The two kinds of policy that a user can write. The engine wraps them, and trusts neither."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

Pair = tuple[str, str]


class TransferView(Struct, frozen=True, gc=False):
    """What a `Ranking` is shown. For a member of a group, the four numbers are those of the group."""

    src: str
    dst: str
    weight: float
    size: float
    remaining: float
    """These two are bytes."""
    release: float


class NetworkView(Struct, frozen=True):
    """What a `Wiring` is shown. A pair has its two names in sorted order, and stands for both directions."""

    time: float
    """When the tick starts, on the clock of the releases."""
    degrees: dict[str, int]
    """How many ports each node can use."""
    demand: dict[Pair, int]
    """The bytes that wait, for each pair that has any."""
    lit: dict[Pair, int]
    """How many circuits each pair has, counting those that are still lighting up."""


@dataclass(frozen=True)
class Ranking:
    """Orders transfers, which then take circuits as they do under HDF.

    `rank` gives a number for a transfer, and the lowest goes first. It is asked when the transfer is
    released, and again whenever that has moved bytes or changed. Ties go to the earlier release.
    """

    rank: Callable[[TransferView], float]
    name: str = "ranking"
    """What results call it, if it is given as an object."""

    def __post_init__(self) -> None:
        _require_function("Ranking(rank=...)", self.rank)


@dataclass(frozen=True)
class Wiring:
    """Chooses each tick's circuits, which HDF then fills.

    `choose` returns pairs of nodes in the order of its wishes, once for each circuit. Those that fit
    are built.
    """

    choose: Callable[[NetworkView], Iterable[Pair]]
    name: str = "wiring"
    """What results call it, if it is given as an object."""

    def __post_init__(self) -> None:
        _require_function("Wiring(choose=...)", self.choose)


OwnPolicy = Ranking | Wiring


class Failure(NamedTuple):
    """The first thing that went wrong in a user's function."""

    function: Callable[..., object]
    shown: TransferView | NetworkView
    cause: BaseException | str
    """What it raised, or what was wrong with its answer."""


def _require_function(usage: str, function: object) -> None:
    if not callable(function):
        raise TypeError(f"{usage} needs a function, not {type(function).__name__}")
