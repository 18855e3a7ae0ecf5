"""What a policy decides."""

import cython

from controller.core.allocation import Allocation
from controller.core.backlog.backlog import Order
from controller.core.fabric.network import Network
from controller.core.policies.own import Failure


@cython.cclass
class Policy(Order):
    """It ranks transfers, as an `Order`, and hands out each tick's ports."""

    def __init__(self, ageing_seconds: float | None = None) -> None:
        super().__init__()
        self.ageing_seconds: float = ageing_seconds or 0.0
        """0 if weights do not grow."""
        self.packing: bool = True
        """Whether several transfers may share a circuit in one tick."""
        self.now: float = 0.0
        """When the open tick began. The engine sets it."""
        self.failure: Failure | None = None
        """Of a user's policy. Whoever drives the engine must look, and stop or replace it."""

    def on(self, network: Network) -> "Policy":
        """The same policy for another network. One that keeps something of the network returns a new one."""
        return self

    def obstacle(self, network: Network, src: str, dst: str) -> str | None:
        """Why it could never serve these two nodes, which are in the network. A drained node is no reason."""
        if not network.limits_reach or network.can_link(src, dst):
            return None
        why = network.fabric.obstacle(src, dst) if network.fabric else None
        return f"{src} and {dst} are out of each other's reach" + (f": {why}" if why else "")

    def allocate(self, allocation: Allocation) -> None:
        raise NotImplementedError
