"""The simulations whose results a release is held to."""

import csv
import hashlib
import json

from tests.compatibility.interface import run

POLICIES = ("hdf", "hdf-slot", "fifo", "srpt", "rotor", "hdf-completion", "gain", "max-weight")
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
}


def simulate(release, case, directory):
    """Each policy's figures, with a digest of when every transfer completed."""
    words = [release / word if word.endswith((".csv", ".toml")) else word for word in CASES[case].split()]
    out = directory / "completions.csv"
    results = json.loads(run("simulate", *words, "--policy", ",".join(POLICIES), "--json", "--out", out))
    rows = list(csv.DictReader(out.read_text().splitlines()))
    for result in results["results"]:
        ends = sorted(
            (row["id"], f"{float(row['completion']):.6f}")
            for row in rows
            if row["policy"] == result["policy"]
        )
        result["completions"] = hashlib.sha256(json.dumps(ends).encode()).hexdigest()[:16]
    return {f"{case}: {result['policy']}": result for result in results["results"]}
