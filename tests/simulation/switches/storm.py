"""The storm on parallel switches, or on a WAN with fibres. Its switches fail one at a time."""

import random
from itertools import combinations

from tests.simulation import storm
from tests.simulation.cabling import trace
from tests.simulation.rig import switch_tables
from tests.simulation.schedule import require
from tests.simulation.seeds import run_weather
from tests.simulation.switches.faults import SwitchFaults, SwitchFaultsWithMovers

_LONGEST_FIBRE_KM = 900


def _cable(rng, sections):
    """Any two nodes can be joined, or their transfers would be rejected."""
    nodes = sections["nodes"]
    if rng.random() < 0.35:
        switches = [f"s{number}" for number in range(rng.randint(2, 3))]
        for node in nodes.values():
            node["switches"] = switches
            node["degree"] = max(node["degree"], rng.randint(1, len(switches)))
        nodes["n0"]["degree"] = max(nodes["n0"]["degree"], len(switches))
        return sections | {"switches": switch_tables(*switches), "fibres": []}
    switches = [f"s{number}" for number in range(rng.randint(2, 6))]
    for node in nodes.values():
        node["switches"] = rng.sample(switches, rng.choice([1, 1, 2]))
    parents = {at: rng.randrange(at) for at in range(1, len(switches))}
    ends = {(switches[parent], switches[at]) for at, parent in parents.items()}
    ends |= {pair for pair in combinations(switches, 2) if rng.random() < 0.3}
    fibres = [
        {"a": a, "b": b, "channels": rng.randint(1, 3), "km": rng.randint(1, _LONGEST_FIBRE_KM)}
        for a, b in sorted(ends)
    ]
    sections["network"]["wavelengths"] = rng.random() < 0.4
    if rng.random() < 0.5:
        sections["network"]["max_km"] = _diameter_km(switches, fibres)
    return sections | {"switches": switch_tables(*switches), "fibres": fibres}


def _diameter_km(switches, fibres):
    km = {(a, b): 0 if a == b else 10**9 for a in switches for b in switches}
    for fibre in fibres:
        km[fibre["a"], fibre["b"]] = km[fibre["b"], fibre["a"]] = fibre["km"]
    for via in switches:
        km = {(a, b): min(km[a, b], km[a, via] + km[via, b]) for a, b in km}
    return max(km.values())


def _check_nothing_is_left_behind(rig):
    shown = {name: switch.circuits for name, switch in rig.switches.items()}
    in_circuits = {part for _, _, parts in trace(rig.sections, shown).values() for part in parts}
    left = {(name, part) for name in shown for part in shown[name]} - in_circuits
    require(not left, "what a half-built circuit left behind is cleared", left)


async def _weather(seed, directory):
    rng = random.Random(seed)
    random.seed(seed)
    # `static` rejects the pairs that its graph does not join, and scarce channels leave some.
    policy = rng.choice([each for each in storm._POLICIES if each != "static"])
    rig = storm.make_rig(rng, directory, policy, _cable(rng, storm.make_network(rng, policy)))
    history = await storm.live_through(rig, rng, seed, SwitchFaults, SwitchFaultsWithMovers)
    _check_nothing_is_left_behind(rig)
    return history


def run_seed(seed, quiet=True):
    """Return the history, or raise `ViolationError`."""
    return run_weather(lambda directory: _weather(seed, directory), f"{__package__} {seed}", quiet)
