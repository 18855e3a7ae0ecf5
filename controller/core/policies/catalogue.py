"""Builds the engine's policy from a built-in name, or from a user's own."""

import importlib

from controller.core.fabric.network import Network
from controller.core.policies import BUILT_IN
from controller.core.policies.base import Policy
from controller.core.policies.own import OwnPolicy, Ranking, Wiring
from controller.core.policies.own_ranking import OwnRanking
from controller.core.policies.own_wiring import OwnWiring


def make_policy(wanted: str | OwnPolicy, network: Network, ageing_seconds: float | None = None) -> Policy:
    """Those outside `AGEING_POLICY_NAMES` ignore `ageing_seconds`."""
    if isinstance(wanted, Ranking):
        return OwnRanking(wanted)
    if isinstance(wanted, Wiring):
        return OwnWiring(wanted)
    entry = BUILT_IN[wanted]
    build = getattr(importlib.import_module(f"controller.core.policies.{entry.module}"), entry.class_name)
    policy: Policy = build(*[network] * entry.takes_network, *[ageing_seconds] * entry.ages)
    return policy
