"""The flags that name a node, a switch or a fibre."""

from typing import Annotated

import typer

from controller.cli.flags.common import parse_flag, takes_flags
from controller.config.values import node_name
from controller.errors import InputError

Part = dict[str, object]
"""As the field of a request."""


def _part(
    node: Annotated[str | None, typer.Option(metavar="NAME", help="A node.")] = None,
    switch: Annotated[
        str | None, typer.Option(metavar="NAME", help="A switch. The only one of a config is called switch.")
    ] = None,
    fibre: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="The fibre between two switches.")
    ] = None,
) -> Part:
    if [node, switch, fibre].count(None) != 2:
        raise InputError("give one of --node, --switch and --fibre")
    if fibre is not None:
        return {"fibre": [parse_flag("--fibre", node_name, end) for end in fibre]}
    kind, name = ("switch", switch) if node is None else ("node", node)
    return {kind: parse_flag(f"--{kind}", node_name, name)}


takes_part = takes_flags(_part)
