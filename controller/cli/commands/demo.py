"""`lightloom demo`."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags.common import parse_flag
from controller.config import values
from controller.core.policies import POLICY_NAMES
from controller.errors import InputError

PANEL = "Run"


def command(
    duration: Annotated[str, typer.Option(metavar="S", help="For how many seconds transfers arrive.")] = "30",
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same transfers.")] = 1,
    policy: Annotated[
        str, typer.Option(metavar="NAME", help=f"The scheduling policy: {', '.join(POLICY_NAMES)}.")
    ] = "hdf",
    wan: Annotated[
        bool, typer.Option("--wan", help="Move real bytes through an emulated WAN (Linux).")
    ] = False,
    fibres: Annotated[
        bool, typer.Option("--fibres", help="Give each site a switch of its own, with fibres between them.")
    ] = False,
    switches: Annotated[str, typer.Option(metavar="K", help="Use this many parallel switches.")] = "1",
    round_trip: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --wan, delay the packets. It may be `distance`.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="End with the summary as JSON.")] = False,
) -> None:
    """Run broker, daemon, mock switch and a producer on this machine, and watch them.

    With --wan, movers send the bytes over TCP through an emulated switch, and the measured flow time is
    set beside the simulator's. Without it, the demo ends with what the policy mesh would have given on
    the same transfers. It leaves nothing behind.

    Example: lightloom demo --duration 10
    """
    import asyncio

    from controller.demo.emulated import EmulatedWan, simulated_mean_flow_time
    from controller.demo.mesh_comparison import compared_with_mesh
    from controller.demo.networks import EMULATED, MODELLED, traffic, write_config
    from controller.demo.run import show
    from controller.demo.summary import Measurement, check_bytes, figures, words

    seconds = float(parse_flag("--duration", values.period, duration))
    policy = parse_flag("--policy", values.one_of(POLICY_NAMES), policy)
    scene = EMULATED if wan else MODELLED
    fewest_ports = min(node.degree for node in scene.nodes.values())
    parallel = parse_flag("--switches", values.whole(1, fewest_ports), switches)
    if fibres and parallel > 1:
        raise InputError("give --fibres or --switches, not both: with --fibres, each site has one switch")
    if round_trip is not None:
        if not wan:
            raise InputError("--round-trip delays real packets, so it needs --wan")
        parsed = parse_flag("--round-trip", values.round_trip, round_trip)
        round_trip = parsed if isinstance(parsed, str) else f"{float(parsed):f}s"
    scene = replace(scene, parallel_switches=parallel, has_fibres=fibres, round_trip=round_trip)
    with tempfile.TemporaryDirectory(prefix="lightloom-demo-") as directory:
        config = write_config(Path(directory), scene, policy)
        rows = traffic(config, scene, seconds, seed)
        emulated = EmulatedWan(config) if wan else None
        outcome = asyncio.run(show(config, rows, emulated))
    measured = None
    if emulated:
        simulated = simulated_mean_flow_time(config, rows) if outcome.finished else None
        measured = Measurement(emulated.bytes_verified(), sum(row.size for row in rows), simulated)
    if as_json:
        print(json.dumps(figures(outcome, measured)))
    else:
        comparison = compared_with_mesh(config, rows) if outcome.finished and not wan else None
        print("", *words(outcome, measured, comparison), sep="\n")
    if measured:
        check_bytes(outcome, measured)
