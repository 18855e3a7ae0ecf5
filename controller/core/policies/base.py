"""What a policy decides."""

import cython

from controller.core.allocation import Allocation
from controller.core.backlog import Order


@cython.cclass
class Policy(Order):
    """It ranks transfers, as an `Order`, and hands out each tick's ports."""

    def __init__(self, ageing_seconds: float | None = None) -> None:
        super().__init__()
        self.ageing_seconds: float = ageing_seconds or 0.0
        """0 if weights do not grow."""
        self.packing: bool = True
        """Whether several transfers may share a circuit in one tick."""

    def allocate(self, allocation: Allocation) -> None:
        raise NotImplementedError
