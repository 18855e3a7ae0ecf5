"""The simulations whose results a release is held to, and how strictly."""

import csv
import hashlib
import json
import math

from tests.compatibility.interface import run

CASES = {
    "slots": "slots.csv --slots",
    "slots, degree 2, speed 2": "slots.csv --slots --degree 2 --speed 2",
    "uneven degrees": "bytes.csv --config uneven.toml",
    "short delay": "bytes.csv --config uneven.toml --reconfig-delay 300ms",
    "long delay": "bytes.csv --config uneven.toml --reconfig-delay 1500ms",
    "duplex": "bytes.csv --config uneven.toml --duplex",
    "ageing": "bytes.csv --config uneven.toml --ageing 5s",
    "reach": "reach.csv --config reach.toml",
    "all at once": "reach.csv --config reach.toml --duplex --ageing 5s --reconfig-delay 300ms",
    "fixed links": "bytes.csv --config links.toml",
    "fixed links, two hops": "bytes.csv --config links.toml --duplex --max-hops 2 --reconfig-delay 300ms",
    "groups": "terms.csv --config uneven.toml --groups",
    "groups, ageing, links": "terms.csv --config links.toml --groups --ageing 5s --reconfig-delay 300ms",
    "deadlines": "terms.csv --config uneven.toml --deadlines",
    "deadlines, groups, delay": "terms.csv --config links.toml --deadlines --groups --reconfig-delay 300ms",
}
_SEARCHING_POLICIES = ("gain", "mesh", "max-weight")
"""Their searches may change, as long as the result is no worse."""
_TIE_ALLOWANCE = 1.005
"""Breaking ties otherwise can cost this much."""
_NOT_THE_SCHEDULE = ("lower_bound", "lower_bound_at_speed_1")


def simulate(release, case, directory, policies=("all",)):
    """Each policy's figures, with a digest of when every transfer completed."""
    words = [release / word if word.endswith((".csv", ".toml")) else word for word in CASES[case].split()]
    out = directory / "completions.csv"
    results = json.loads(run("simulate", *words, "--policy", ",".join(policies), "--json", "--out", out))
    rows = list(csv.DictReader(out.read_text().splitlines()))
    for result in results["results"]:
        ends = sorted(
            (row["id"], f"{float(row['completion']):.6f}")
            for row in rows
            if row["policy"] == result["policy"]
        )
        result["completions"] = hashlib.sha256(json.dumps(ends).encode()).hexdigest()[:16]
    return {f"{case}: {result['policy']}": result for result in results["results"]}


def setbacks(was, today):
    """The figures of one policy in one case that break the promise, with both values."""
    if "deadlines_admitted" in was:
        # Better admission books more, which moves every other transfer too.
        holds = {
            "deadlines_admitted": today["deadlines_admitted"] >= was["deadlines_admitted"],
            "deadlines_met": _missed(today) <= _missed(was),
        }
    elif was["policy"] in _SEARCHING_POLICIES:
        cost = "mean_group_time" if "mean_group_time" in was else "weighted_flow_time"
        holds = {cost: today[cost] <= was[cost] * _TIE_ALLOWANCE}
    else:
        holds = {name: _same(was[name], today.get(name)) for name in was if name not in _NOT_THE_SCHEDULE}
    holds["transfers"] = today["transfers"] == was["transfers"]
    return {name: {"was": was[name], "is": today.get(name)} for name, held in holds.items() if not held}


def _missed(result):
    return result["deadlines_admitted"] - result["deadlines_met"]


def _same(was, today):
    return was == today or (isinstance(was, float) and today is not None and math.isclose(was, today))
