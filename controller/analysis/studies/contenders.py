"""The policies of a comparison, built-in or a user's own."""

import contextlib
import hashlib
import random
import sys
from collections.abc import Iterable
from pathlib import Path

import cloudpickle

from controller.analysis.simulation.simulator import SIMULATED_POLICIES
from controller.config.own_policies import load_policy, policy_name
from controller.core.policies.own import OwnPolicy, Ranking


def policy_names(spelled: Iterable[object]) -> list[str]:
    """Each once. "all" stands for the built-in ones."""
    parse = policy_name(SIMULATED_POLICIES)
    names: list[str] = []
    for each in spelled:
        names += SIMULATED_POLICIES if is_all(each) else [parse(each)]
    return list(dict.fromkeys(names))


def is_all(spelled: object) -> bool:
    return isinstance(spelled, str) and spelled.strip().casefold() == "all"


def load_own(names: Iterable[str], folder: Path) -> dict[str, OwnPolicy]:
    """Those that are not built in. Their files in `folder` will travel with them to any worker."""
    loaded = {name: load_policy(name, folder, SIMULATED_POLICIES) for name in names}
    own = {name: policy for name, policy in loaded.items() if isinstance(policy, OwnPolicy)}
    for name in _users_modules(own.values(), folder):
        cloudpickle.register_pickle_by_value(sys.modules[name])
    return own


def fingerprint(policy: OwnPolicy, folder: Path) -> str:
    """It changes with the source of the policy, and of whatever it has imported from `folder`."""
    digest = hashlib.sha256()
    for file in sorted({*_users_modules([policy], folder).values(), *filter(None, [_source(policy)])}):
        with contextlib.suppress(OSError):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _source(policy: OwnPolicy) -> Path | None:
    function = policy.rank if isinstance(policy, Ranking) else policy.choose
    file = getattr(sys.modules.get(getattr(function, "__module__", "")), "__file__", None)
    return Path(file) if file else None


def _users_modules(policies: Iterable[OwnPolicy], folder: Path) -> dict[str, Path]:
    """Those that were imported from `folder`, or from beside a policy's own file, and are not installed."""
    if not (policies := list(policies)):
        return {}
    folders = {folder.absolute(), *(source.parent for source in map(_source, policies) if source)}
    folders = {each for each in folders if not {"site-packages", "dist-packages"} & set(each.parts)}
    folders.discard(Path(random.__file__).parent)
    found = {}
    for name, module in list(sys.modules.items()):
        top, file = name.partition(".")[0], Path(str(getattr(module, "__dict__", {}).get("__file__")))
        is_here = any(file.is_relative_to(each / top) or file == each / f"{top}.py" for each in folders)
        if is_here and file.suffix == ".py" and top not in ("adapters", "controller", "lightloom"):
            found[name] = file
    return found
