"""`mesh` with a delay of six ticks, against the better of `gain` and `static`, on random small networks."""

import statistics

from tests.benchmarks.table import print_table, verdict
from tests.support.small_networks import mesh_against_the_better, small_network

_SEEDS = range(1_000_000, 1_000_100)
"""Never tune on these."""


def run():
    results = sorted((mesh_against_the_better(*case[:2]), case[2]) for case in map(small_network, _SEEDS))
    ratios = [ratio for ratio, _ in results]
    print_table(("The worst networks", "Ratio"), [(words, f"{ratio:.2f}") for ratio, words in results[-5:]])
    close = sum(ratio <= 1.1 for ratio in ratios)
    rows = [
        ("within 10%", close, "95 or more", verdict(close >= 95)),
        ("worst ratio", f"{ratios[-1]:.2f}", "1.3 or less", verdict(ratios[-1] <= 1.3)),
        ("geometric mean", f"{statistics.geometric_mean(ratios):.2f}", "", ""),
    ]
    print_table(("Figure", "Measured", "Target", ""), rows)
