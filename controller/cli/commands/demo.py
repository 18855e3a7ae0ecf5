"""`lightloom demo`."""

import json
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags.common import parse_flag
from controller.config.values import one_of, period
from controller.core.policies import POLICY_NAMES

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

    seconds = float(parse_flag("--duration", period, duration))
    policy = parse_flag("--policy", one_of(POLICY_NAMES), policy)
    scene = EMULATED if wan else MODELLED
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
