"""`gain` and `mesh` against the other policies and the lower bound, on each workload and delay.

`python -m tests.benchmarks.quality facebook-3 opera` runs only those workloads.
"""

import statistics
import sys
import time

from controller.analysis.bounds.online import online_bound
from controller.analysis.simulation.feasibility import UnservedError
from controller.analysis.simulation.simulator import simulate
from controller.analysis.simulation.trace_columns import TraceColumns
from controller.core.policies import POLICY_NAMES, RELAYING_POLICY_NAMES
from tests.benchmarks.table import print_table, verdict
from tests.benchmarks.workloads import WORKLOADS

RIVALS = [name for name in POLICY_NAMES if name not in ("hdf", "gain", *RELAYING_POLICY_NAMES)]
_RIVAL_CPU_SECONDS = 120
_BEATEN, _TOO_SLOW = "beaten", "too slow"


class _StoppedError(Exception):
    pass


def summary(rows, scenario, policy, cost_limit=None):
    """With a limit, a run stops and says why once its weighted flow time is past it, or it takes too long."""
    deadline = time.process_time() + _RIVAL_CPU_SECONDS
    cost = waiting_weight = 0.0

    def watch(_tick, plan, credit):
        nonlocal cost, waiting_weight
        waiting_weight += plan.released.weight.sum()
        cost += waiting_weight * scenario.network.tick_seconds
        waiting_weight -= credit.completed.weight.sum()
        if cost > cost_limit:
            raise _StoppedError(_BEATEN)
        if time.process_time() > deadline:
            raise _StoppedError(_TOO_SLOW)

    try:
        return simulate(rows, scenario, policy, watch if cost_limit else None).summary
    except _StoppedError as stopped:
        return str(stopped)
    except UnservedError:
        return _BEATEN


def _compare(rows, scenario):
    """Return the summaries of `hdf` and `gain`, of the best direct policy, and the rivals that were too slow.

    A rival runs only until it is sure to lose, which saves most of the time of those that lose by far.
    """
    hdf, gain = summary(rows, scenario, "hdf"), summary(rows, scenario, "gain")
    best, too_slow = min(gain, hdf, key=lambda each: each.weighted_flow_time), []
    for policy in RIVALS:
        rival = summary(rows, scenario, policy, best.weighted_flow_time)
        if rival == _TOO_SLOW:
            too_slow.append(policy)
        elif rival != _BEATEN and rival.weighted_flow_time < best.weighted_flow_time:
            best = rival
    return hdf, gain, best, too_slow


def _mesh(rows, scenario, best):
    """Return the summary of `mesh`, and of the best other policy, which may be `static`."""
    mesh = summary(rows, scenario, "mesh")
    static = summary(rows, scenario, "static", best.weighted_flow_time)
    is_best = not isinstance(static, str) and static.weighted_flow_time < best.weighted_flow_time
    return mesh, static if is_best else best


def _winner(best, ratio, too_slow):
    margin = "" if best.policy == "gain" else f" by {ratio - 1:.2%}"
    return f"`{best.policy}`{margin}" + "".join(f" (`{policy}` too slow)" for policy in too_slow)


def run(names=tuple(WORKLOADS)):
    table, flow_ratios, circuit_ratios, best_ratios, mesh_ratios = [], [], [], [], []
    for name in names:
        workload = WORKLOADS[name]
        try:
            rows = TraceColumns.of(workload.rows())
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}", file=sys.stderr)
            continue
        bound = online_bound(rows, workload.scenario(rows, "0"))
        for delay_ticks in workload.delays_ticks:
            print(f"{name}, delay {delay_ticks}", file=sys.stderr)
            hdf, gain, best, too_slow = _compare(rows, workload.scenario(rows, delay_ticks))
            flow_ratios.append(gain.weighted_flow_time / hdf.weighted_flow_time)
            circuit_ratios.append(gain.reconfigurations / hdf.reconfigurations)
            best_ratios.append(gain.weighted_flow_time / best.weighted_flow_time)
            mesh, rival = _mesh(rows, workload.scenario(rows, delay_ticks), best)
            mesh_ratios.append(mesh.weighted_flow_time / rival.weighted_flow_time)
            table.append(
                (
                    name,
                    delay_ticks,
                    *(f"{each.mean_flow_time:#.4g}".rstrip(".") for each in (hdf, gain, mesh)),
                    f"{flow_ratios[-1]:.2f}",
                    f"{circuit_ratios[-1]:.2f}",
                    _winner(best, best_ratios[-1], too_slow),
                    *(f"{each.weighted_flow_time / bound:.2f}" for each in (hdf, gain, mesh)),
                    f"{mesh_ratios[-1]:.3f} of `{rival.policy}`",
                )
            )
    if table:
        header = (
            "Workload",
            "Delay",
            "`hdf` s",
            "`gain` s",
            "`mesh` s",
            "`gain` / `hdf`",
            "Circuits",
            "Best direct",
        )
        print_table(
            (*header, "`hdf` / bound", "`gain` / bound", "`mesh` / bound", "`mesh` / best other"), table
        )
        _print_targets(flow_ratios, circuit_ratios, best_ratios, mesh_ratios)


def _print_targets(flow_ratios, circuit_ratios, best_ratios, mesh_ratios):
    targets = [
        ("flow time against `hdf`, geometric mean", statistics.geometric_mean(flow_ratios), 0.9),
        ("circuits set up against `hdf`, geometric mean", statistics.geometric_mean(circuit_ratios), 0.8),
        ("flow time against the best direct policy, worst case", max(best_ratios), 1.01),
        ("flow time of `mesh` against the best other policy, worst case", max(mesh_ratios), 1.03),
    ]
    rows = [
        (what, f"{ratio:.3f}", f"{limit:.2f} or less", verdict(ratio <= limit))
        for what, ratio, limit in targets
    ]
    print_table(("`gain`", "Measured", "Target", ""), rows)


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in WORKLOADS]:
        sys.exit(f"no workload is called {unknown[0]!r}: choose from {', '.join(WORKLOADS)}")
    run(sys.argv[1:] or tuple(WORKLOADS))
