"""What relaying would have given on the demo's transfers."""

from collections.abc import Sequence

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.config import Config
from controller.units import format_duration
from controller.workloads.trace import Row


def compared_with_mesh(config: Config, rows: Sequence[Row]) -> str:
    """Both policies are simulated, so that neither figure includes this machine's delays."""
    other = "hdf" if config.scheduler.policy == "mesh" else config.scheduler.policy
    mesh, theirs = (simulate(rows, Scenario.from_config(config), name).summary for name in ("mesh", other))
    change = mesh.mean_flow_time / theirs.mean_flow_time - 1
    return (
        f"Simulated on the same transfers, {other} has a mean of {format_duration(theirs.mean_flow_time)} "
        f"with {theirs.reconfigurations:,} circuits.\nThe policy mesh, which relays through other nodes, "
        f"has {format_duration(mesh.mean_flow_time)} ({change:+.0%}) with {mesh.reconfigurations:,} circuits."
    )
