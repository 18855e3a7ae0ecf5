"""`lightloom init`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.trace import Encoding, Names, print_notices, utf8_stdout
from controller.config.schema import (
    MAX_DEGREE,
    MAX_FIBRES,
    MAX_LINKS,
    MAX_NODES,
    MAX_SWITCHES,
    FibreConfig,
    NodeConfig,
)
from controller.core.fabric.cabling import MOST_CHANNELS
from controller.errors import InputError
from controller.units import parse_rate

if TYPE_CHECKING:
    from controller.workloads.topologies.reading import Topology
    from controller.workloads.topologies.starter_config import FixedLink

PANEL = "Run"
_CHANNELS = 8


def command(
    topology_file: Annotated[
        Path | None,
        typer.Option(
            "--topology",
            metavar="FILE",
            help="Take the nodes from a map, such as GraphML, SNDlib, GNPy or a list of links; - is stdin.",
        ),
    ] = None,
    node_count: Annotated[
        int | None,
        typer.Option(
            "--nodes",
            metavar="N",
            min=2,
            max=MAX_NODES,
            help="Make N nodes, named 0 to N-1, with 4 ports each.",
        ),
    ] = None,
    degree: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=MAX_DEGREE, help="Give every node this many ports.")
    ] = None,
    names_file: Names = None,
    encoding: Encoding = None,
    fixed_links: Annotated[
        bool, typer.Option("--fixed-links", help="Keep the map's links as fixed links, at the map's rates.")
    ] = False,
    rate_unit: Annotated[
        str | None,
        typer.Option(metavar="UNIT", help="The unit of the map's rates that name none, such as Mbps."),
    ] = None,
    fibres: Annotated[
        bool, typer.Option("--fibres", help="Put a switch at each node, and keep the map's links as fibres.")
    ] = False,
    channels: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_CHANNELS,
            help=f"How many circuits each fibre can carry. Default: {_CHANNELS}.",
        ),
    ] = None,
    wavelengths: Annotated[
        bool, typer.Option("--wavelengths", help="The channels are wavelengths, and not strands.")
    ] = False,
) -> None:
    """Print a commented config that runs as it is.

    With --topology, each node keeps its coordinates and gets as many ports as it has links.
    For a network of fixed links alone, add --fixed-links and --degree 0.
    For an optical WAN, add --fibres.

    Example: lightloom init > lightloom.toml
    """
    from controller.config.loading import MAX_CONFIG_BYTES, parse_config
    from controller.workloads.topologies.linklists import read_names
    from controller.workloads.topologies.reading import read_topology
    from controller.workloads.topologies.starter_config import EXAMPLE_NODES, Wan, starter_config

    if topology_file and node_count:
        raise InputError("give --topology or --nodes, not both")
    for flag, given, needed, has_it in (
        ("--fixed-links", fixed_links, "--topology", topology_file),
        ("--rate-unit", rate_unit, "--fixed-links", fixed_links),
        ("--fibres", fibres, "--topology", topology_file),
        ("--channels", channels, "--fibres", fibres),
        ("--wavelengths", wavelengths, "--fibres", fibres),
        ("--degree 0", degree == 0, "--fixed-links", fixed_links),
    ):
        if given and not has_it:
            raise InputError(f"{flag} needs {needed}")
    if rate_unit:
        parse_flag("--rate-unit", parse_rate, f"1 {rate_unit}")
    nodes = {str(number): NodeConfig(4) for number in range(node_count)} if node_count else EXAMPLE_NODES
    if topology_file:
        topology = read_topology(topology_file, encoding)
        nodes = topology.nodes
        print_notices(topology.name, [topology.summary, *topology.notices])
    if names_file:
        nodes = dict(zip(read_names(names_file, len(nodes), encoding), nodes.values(), strict=True))
    if degree is not None:
        nodes = {name: dataclasses.replace(node, degree=degree) for name, node in nodes.items()}
    links = _fixed_links(topology, list(nodes), rate_unit) if fixed_links else ()
    wan = Wan(_fibres(topology, list(nodes), channels or _CHANNELS), wavelengths) if fibres else None
    config = starter_config(nodes, links, wan)
    if len(config.encode()) > MAX_CONFIG_BYTES:
        raise InputError(f"the config would be larger than the limit of {MAX_CONFIG_BYTES >> 20} MiB")
    parse_config(config)  # print nothing that the daemon would refuse, such as too many ports
    utf8_stdout().write(config)


def _fibres(topology: "Topology", names: list[str], channels: int) -> list[FibreConfig]:
    from controller.workloads.topologies.fibres import map_fibres

    if len(names) > MAX_SWITCHES:
        raise InputError(
            f"{topology.name} has {len(names):,} nodes; at most {MAX_SWITCHES:,} can have a switch"
        )
    fibres, notices = map_fibres(topology)
    if not 1 <= len(fibres) <= MAX_FIBRES:
        raise InputError(f"{topology.name} would give {len(fibres):,} fibres, not 1 to {MAX_FIBRES:,}")
    if (widest := max(fibres, key=lambda fibre: fibre.links)).links * channels > MOST_CHANNELS:
        raise InputError(
            f"the {widest.links} links between {names[widest.a]} and {names[widest.b]} would have "
            f"{widest.links * channels:,} channels; the limit is {MOST_CHANNELS:,}"
        )
    print_notices(topology.name, notices)
    return [FibreConfig(names[each.a], names[each.b], each.links * channels, each.km) for each in fibres]


def _fixed_links(topology: "Topology", names: list[str], unit: str | None) -> list["FixedLink"]:
    from controller.workloads.text.stated_counts import counted

    links = topology.links
    if len(links) > MAX_LINKS:
        raise InputError(f"{topology.name} has {len(links):,} links; at most {MAX_LINKS:,} can be fixed")
    rates = [link.rates(unit) for link in links]
    unrated = [link for link, found in zip(links, rates, strict=True) if not found]
    notices = [f"{counted(len(links), 'fixed link')}, {len(links) - len(unrated):,} with a rate from the map"]
    if unrated:
        notices[0] += f" and {len(unrated):,} at network.link_rate"
    if bare := sum(bool(link.rates("bps")) for link in unrated):
        notices.append(f"{counted(bare, 'rate')} with no unit left out; give --rate-unit, such as Mbps")
    if uneven := sum(len(found) > 1 for found in rates):
        notices.append(f"{counted(uneven, 'link')} with another rate in each direction, kept at the lower")
    print_notices(topology.name, notices)
    return [
        (names[link.a], names[link.b], min(found, default=None))
        for link, found in zip(links, rates, strict=True)
    ]
