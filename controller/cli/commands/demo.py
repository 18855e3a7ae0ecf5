"""`lightloom demo`."""

import json
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import parse_flag
from controller.config.values import period
from controller.units import format_duration, format_size

PANEL = "Run"


def command(
    duration: Annotated[str, typer.Option(metavar="S", help="For how many seconds transfers arrive.")] = "30",
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same transfers.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="End with the summary as JSON.")] = False,
) -> None:
    """Run broker, daemon, mock switch and a producer on this machine, and watch them.

    It ends when the last transfer has completed, and leaves nothing behind.

    Example: lightloom demo --duration 10
    """
    import asyncio

    from controller.demo.scene import traffic, write_config
    from controller.demo.show import show

    seconds = float(parse_flag("--duration", period, duration))
    with tempfile.TemporaryDirectory(prefix="lightloom-demo-") as directory:
        config = write_config(Path(directory))
        outcome = asyncio.run(show(config, traffic(config, seconds, seed)))
    tally, totals = outcome.tally, outcome.totals
    if as_json:
        summary = {"submitted": tally.submitted, "completed": tally.completed}
        print(json.dumps({**summary, "mean_flow_time": tally.mean_flow_time}))
        return
    print(
        f"\n{tally.completed:,} of {tally.submitted:,} transfers completed: "
        f"{format_size(totals.delivered_bytes)} over {totals.circuits_added:,} circuits."
    )
    if tally.mean_flow_time is not None:
        mean, longest = format_duration(tally.mean_flow_time), format_duration(tally.max_flow_time)
        print(f"Flow time: weighted mean {mean}, longest {longest}.")
    print("Next: lightloom init > lightloom.toml && lightloom run --config lightloom.toml")
