"""`lightloom init`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.trace_options import Encoding, Names, print_notices, utf8_stdout
from controller.config.schema import MAX_DEGREE, MAX_NODES, NodeConfig
from controller.errors import InputError

PANEL = "Run"


def command(
    topology_file: Annotated[
        Path | None,
        typer.Option(
            "--topology",
            metavar="FILE",
            help="Take the nodes from a map, such as GraphML, SNDlib or a list of links; - is stdin.",
        ),
    ] = None,
    node_count: Annotated[
        int | None,
        typer.Option("--nodes", metavar="N", min=2, max=MAX_NODES, help="Nodes 0 to N-1, of degree 4."),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_DEGREE, help="Give every node this many ports.")
    ] = None,
    names_file: Names = None,
    encoding: Encoding = None,
) -> None:
    """Print a commented config that runs as it is.

    With --topology, each node keeps its coordinates and gets as many ports as it has links.

    Example: lightloom init > lightloom.toml
    """
    from controller.config.loading import parse_config
    from controller.workloads.topologies.linklists import read_names
    from controller.workloads.topologies.reading import read_topology
    from controller.workloads.topologies.starter import EXAMPLE_NODES, starter_config

    if topology_file and node_count:
        raise InputError("give --topology or --nodes, not both")
    nodes = {str(number): NodeConfig(4) for number in range(node_count)} if node_count else EXAMPLE_NODES
    if topology_file:
        topology = read_topology(topology_file, encoding)
        nodes = topology.nodes
        print_notices(topology.name, [topology.summary, *topology.notices])
    if names_file:
        nodes = dict(zip(read_names(names_file, len(nodes), encoding), nodes.values(), strict=True))
    if degree:
        nodes = {name: dataclasses.replace(node, degree=degree) for name, node in nodes.items()}
    config = starter_config(nodes)
    parse_config(config)  # print nothing that the daemon would refuse, such as too many ports
    utf8_stdout().write(config)
