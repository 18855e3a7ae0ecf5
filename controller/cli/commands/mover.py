"""`lightloom mover`."""

import json
import os
import sys
from dataclasses import asdict
from typing import Annotated

import typer

from controller.cli.options import OptionalConfigFile, parse_flag
from controller.cli.producing import BusUrl, Prefix, bus_config
from controller.config import Config, load_config, section_from_environment
from controller.config.values import Address, address
from controller.errors import InputError, quote, suggest
from controller.names import check_name
from controller.units import format_size

PANEL = "Emulate"


def command(
    node: Annotated[
        str, typer.Option("--node", metavar="NODE", envvar="LIGHTLOOM_NODE", help="Whose bytes to move.")
    ],
    config_file: OptionalConfigFile = None,
    bus: BusUrl = None,
    prefix: Prefix = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where peers reach it. Default: loopback, or the WAN's node."),
    ] = None,
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE=HOST:PORT", help="Where another node's mover listens. Once for each."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="End with the totals as JSON.")] = False,
) -> None:
    """Send a node's transfers as granted, and verify and report what arrives. The bytes are generated.

    The daemon needs progress = "reported". With --config, movers on one machine or inside
    `lightloom exec` find each other without --listen and --peer.

    Example: lightloom mover --config lightloom.toml --node chicago
    """
    import asyncio

    from controller.logs import configure_logs
    from controller.mover.process import DEFAULT_LISTEN, default_addresses, run_mover

    config = load_config(config_file) if config_file else None
    node = _node("--node", node, config)
    broker = bus_config(config, bus, prefix)
    defaults = default_addresses(config, _is_emulated(node)) if config else {}
    peers = defaults | _peers(peer or [], config)
    own = defaults.get(node, DEFAULT_LISTEN) if listen is None else parse_flag("--listen", address, listen)
    logs = config.log if config else section_from_environment("log", {})
    configure_logs(logs.level, logs.format)

    def announce(where: Address) -> None:
        print(f"the mover at {node} is listening on {where}", file=sys.stderr, flush=True)

    totals = asyncio.run(run_mover(node, broker, own, peers, announce))
    if as_json:
        print(json.dumps({"node": node, **asdict(totals)}))
    else:
        corrupt = f"; refused {totals.corrupt_frames:,} corrupt frames" if totals.corrupt_frames else ""
        print(
            f"sent {format_size(totals.bytes_sent)}, verified {format_size(totals.bytes_verified)}{corrupt}"
        )


def _node(flag: str, name: str, config: Config | None) -> str:
    if config and name not in config.nodes:
        raise InputError(f"{flag}: the config has no node {quote(name)}{suggest(name, config.nodes)}")
    return parse_flag(flag, check_name, name)


def _is_emulated(node: str) -> bool:
    if "LIGHTLOOM_NODE_ADDRESS" not in os.environ:
        return False
    if (inside := os.environ.get("LIGHTLOOM_NODE", node)) != node:
        raise InputError(f"--node: this is the emulated node {quote(inside)}, not {quote(node)}")
    return True


def _peers(flags: list[str], config: Config | None) -> dict[str, Address]:
    peers: dict[str, Address] = {}
    for flag in flags:
        name, equals, where = (part.strip() for part in flag.rpartition("="))
        if not equals or not (found := parse_flag("--peer", address, where)).port:
            raise InputError(f"--peer: {quote(flag)} is not like denver=192.0.2.7:9750")
        if peers.setdefault(_node("--peer", name, config), found) != found:
            raise InputError(f"--peer: {quote(name)} is given two addresses")
    return peers
