"""The flags that say where the runs of a simulation or a study are made."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.flags.trace import print_notices
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.analysis.studies.workers import Workers

Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", min=1, max=1024, help="Make N runs side by side. Default: 1."),
]
ClusterAddress = Annotated[
    str | None,
    typer.Option(
        "--cluster", metavar="ADDRESS", help="Make the runs on a Dask cluster, such as tcp://host:8786."
    ),
]


def chosen_workers(jobs: int | None, cluster: str | None) -> "Workers | None":
    """None for this process alone."""
    from controller.analysis.studies.cluster import Cluster
    from controller.analysis.studies.workers import Processes

    if cluster is None:
        return Processes(jobs) if jobs and jobs > 1 else None
    if jobs is not None:
        raise InputError("give --jobs or --cluster, not both")
    if not cluster.strip():
        raise InputError("--cluster needs the address of a Dask scheduler, such as tcp://host:8786")
    return Cluster(cluster, lambda notice: print_notices("--cluster", [notice]))
