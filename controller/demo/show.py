"""Runs a daemon, feeds it, and shows it."""

import asyncio
import contextlib
import signal
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.live import Live

from controller.client import AsyncClient
from controller.config import Config
from controller.demo.view import View
from controller.logs import configure_logs
from controller.replay import Tally, replay
from controller.service.daemon import running_daemon
from controller.service.service import Service
from controller.service.state import Totals, sample, state
from controller.workloads.trace import Row

_FRAME_SECONDS = 0.25
_FRAMES_PER_LINE = 8


@dataclass(frozen=True)
class Outcome:
    tally: Tally
    totals: Totals


async def show(config: Config, rows: Sequence[Row]) -> Outcome:
    """Until every transfer has completed, or Ctrl-C."""
    configure_logs("warning")
    console, tally = Console(stderr=True, highlight=False), Tally()
    async with running_daemon(config) as (service, http), AsyncClient(config.bus, producer="demo") as client:
        await client.wait_until_online()
        console.print(f"Live page  http://{http}/\nMetrics    http://{http}/metrics", soft_wrap=True)
        console.print(
            f"Your turn  lightloom submit chicago denver 50GB --wait --bus {config.bus.broker}\n",
            soft_wrap=True,
        )
        feeding = asyncio.create_task(replay(client, rows, tally=tally), name="producer")
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, feeding.cancel)
        await _draw_until_done(feeding, service, tally, View(len(rows)), console)
        with contextlib.suppress(asyncio.CancelledError):
            feeding.result()
        return Outcome(tally, sample(service).totals)


async def _draw_until_done(
    feeding: asyncio.Task[None], service: Service, tally: Tally, view: View, console: Console
) -> None:
    if not console.is_terminal:
        while not (await asyncio.wait([feeding], timeout=_FRAME_SECONDS * _FRAMES_PER_LINE))[0]:
            console.print(view.line(state(service), tally), soft_wrap=True, markup=False)
        return
    with Live(console=console, auto_refresh=False) as live:
        while not feeding.done():
            await asyncio.wait([feeding], timeout=_FRAME_SECONDS)
            live.update(view.render(state(service), tally), refresh=True)
