"""Words the warning that the graph of `static` leaves pairs of nodes without a path."""

from controller.core.fabric.network import Network
from controller.core.policies.base import Policy
from controller.core.policies.static import Static

_NAMED_PAIRS = 5


def unserved_warning(policy: Policy, network: Network) -> str | None:
    if not isinstance(policy, Static) or not (found := policy.unserved(_NAMED_PAIRS)).pairs:
        return None
    pairs = f"{'' if found.is_complete else 'at least '}{found.pairs:,} pair{'s' * (found.pairs != 1)}"
    named = "; ".join(f"{a} and {b}" for a, b in found.examples)
    return (
        f"the static graph has no path within max_hops = {network.max_hops} for {pairs} of nodes "
        f"({'such as ' * (found.pairs > len(found.examples))}{named}), and new transfers between them are "
        "rejected. Raise network.max_hops, add ports or relays, or use the policy mesh"
    )
