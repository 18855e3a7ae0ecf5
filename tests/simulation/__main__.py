"""`python -m tests.simulation SEED` replays one storm with its history; `FIRST LAST` runs many."""

import sys
from collections import Counter

from tests.simulation.storm import run_seed

first, *last = map(int, sys.argv[1:])
if not last:
    print(*run_seed(first, quiet=False), sep="\n")
    sys.exit()
failed, faults = [], Counter()
for seed in range(first, last[0] + 1):
    try:
        faults.update(entry.details[0] for entry in run_seed(seed).of("fault"))
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        failed.append(seed)
print(f"{last[0] + 1 - first:,} seeds, {len(failed):,} failed, {faults.total():,} faults")
print(*(f"{count:8,} {kind}" for kind, count in sorted(faults.items())), sep="\n")
sys.exit(bool(failed))
