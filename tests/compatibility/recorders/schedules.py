"""Writes the traces and the networks, and records how the release schedules them."""

import random

from tests.compatibility import schedules
from tests.compatibility.recordings import write
from tests.support.daemon import toml


def record_schedules(release, directory):
    names = "abcdef"
    degrees = dict(zip(names, (1, 2, 1, 3, 2, 1), strict=True))
    reach = {name: [other for other in names if abs(ord(other) - ord(name)) in (1, 2, 5)] for name in names}
    limited = {name: {"degree": degrees[name], "reach": reach[name]} for name in names}
    for name, nodes in {"uneven": degrees, "reach": limited}.items():
        (release / f"{name}.toml").write_text(toml({"network": {"link_rate": "8kbps"}, "nodes": nodes}))
    for seed, name in enumerate(("slots", "bytes", "reach")):
        dice, now, lines = random.Random(seed), 0.0, ["id,src,dst,size,weight,release"]
        for number in range(200):
            now += dice.expovariate(1.2 if name == "slots" else 2)
            src = dice.choice(names)
            dst = dice.choice(reach[src] if name == "reach" else names.replace(src, ""))
            size, at = int(dice.lognormvariate(7, 1.1)) + 1, round(now, 2)
            if name == "slots":
                size, at = dice.randint(1, 4), int(now)
            lines.append(f"t{number},{src},{dst},{size},{dice.uniform(1, 10):.3f},{at}")
        (release / f"{name}.csv").write_text("\n".join([*lines, ""]))
    _write_links_and_terms(release, degrees)
    results = [schedules.simulate(release, case, directory) for case in schedules.CASES]
    write(release, "schedules", {name: result for each in results for name, result in each.items()})


def _write_links_and_terms(release, degrees):
    links = [
        {"a": "a", "b": "d"},
        {"a": "b", "b": "c", "rate": "2kbps"},
        {"a": "e", "b": "f", "rate": "20kbps"},
    ]
    nodes = {**degrees, "e": {"degree": degrees["e"], "relay": False}}
    (release / "links.toml").write_text(
        toml({"network": {"link_rate": "8kbps"}, "nodes": nodes, "links": links})
    )
    # Some deadlines are so tight that admission has to refuse them.
    dice, (header, *rows) = random.Random(3), (release / "bytes.csv").read_text().splitlines()
    lines = [f"{header},group,deadline"]
    for number, row in enumerate(rows):
        group = f"g{number // 12}-{dice.randrange(2)}" if dice.random() < 0.8 else ""
        deadline = f"{float(row.rpartition(',')[2]) + dice.uniform(2, 15):.2f}" if dice.random() < 0.6 else ""
        lines.append(f"{row},{group},{deadline}")
    (release / "terms.csv").write_text("\n".join([*lines, ""]))
