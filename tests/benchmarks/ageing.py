"""What ageing does to the longest and the mean flow time in the third Facebook setting."""

import sys
from fractions import Fraction

from controller.analysis.simulation.simulator import simulate
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS

_TARGET_RUN = "hdf", 80
_RUNS = ("hdf", None), ("hdf", 240), _TARGET_RUN, ("hdf", 20), ("gain", None), ("gain", 80), ("fifo", None)


def run():
    workload = WORKLOADS["facebook-3"]
    try:
        rows = workload.rows()
    except FileNotFoundError as error:
        print(f"skipped: {error}", file=sys.stderr)
        return
    summaries = {
        (policy, seconds): simulate(
            rows, workload.scenario(rows, "0.2", seconds and Fraction(seconds)), policy
        ).summary
        for policy, seconds in _RUNS
    }
    plain = summaries["hdf", None]
    table = [
        (
            f"`{policy}`",
            f"{seconds} s" if seconds else "off",
            f"{each.max_flow_time:,.0f}",
            f"{each.mean_flow_time:,.1f}",
            f"{each.mean_flow_time / plain.mean_flow_time - 1:+.0%}",
        )
        for (policy, seconds), each in summaries.items()
    ]
    print_table(("Policy", "Ageing", "Longest s", "Mean s", "Mean against plain `hdf`"), table)
    ratio = summaries[_TARGET_RUN].max_flow_time / plain.max_flow_time
    row = f"longest flow time of `hdf`, {_TARGET_RUN[1]} s / off", f"{ratio:.3f}", "0.5 or less"
    print_table(("Ageing", "Measured", "Target", ""), [(*row, verdict(ratio <= 0.5))])
