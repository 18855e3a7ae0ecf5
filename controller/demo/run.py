"""Runs a daemon, feeds it, and shows it."""

import asyncio
import contextlib
import itertools
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from rich.console import Console
from rich.live import Live

from controller.client import AsyncClient
from controller.config import Config
from controller.demo.emulated import EmulatedWan
from controller.demo.view import View
from controller.logs import configure_logs
from controller.replay import Tally, replay
from controller.service.http.overview import Totals, sample, state
from controller.service.leader import Service
from controller.service.process import running_daemon
from controller.workloads.trace import Row

_FRAME_SECONDS = 0.25
_FRAMES_PER_LINE = 8


@dataclass
class Outcome:
    tally: Tally = field(default_factory=Tally)
    totals: Totals | None = None
    """None if the daemon never got going."""
    finished: bool = False


async def show(config: Config, rows: Sequence[Row], wan: EmulatedWan | None = None) -> Outcome:
    """Until every transfer has completed, or a signal comes."""
    configure_logs("warning")
    outcome = Outcome()
    playing = asyncio.create_task(_play(config, rows, wan, outcome), name="demo")

    def interrupt() -> None:
        """Once, and never while it is clearing up."""
        if outcome.totals is None and not playing.cancelling():
            playing.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup ignores it
            asyncio.get_running_loop().add_signal_handler(number, interrupt)
    with contextlib.suppress(asyncio.CancelledError):
        await playing
    return outcome


async def _play(config: Config, rows: Sequence[Row], wan: EmulatedWan | None, outcome: Outcome) -> None:
    console = Console(stderr=True, highlight=False, markup=False)
    async with contextlib.AsyncExitStack() as stack:
        if wan:
            console.print("Starting the emulated WAN, and a mover in each node...")
            await stack.enter_async_context(wan.emulator())
        service, http = await stack.enter_async_context(running_daemon(config))
        client = await stack.enter_async_context(AsyncClient(config.bus, producer="demo"))
        await client.wait_until_online()
        if wan:
            await stack.enter_async_context(wan.movers(service))
        submit = f"lightloom submit chicago denver 50GB --wait --bus {config.bus.broker}"
        console.print(f"Live page  http://{http}/\nMetrics    http://{http}/metrics", soft_wrap=True)
        console.print(f"Your turn  {wan.suggestion if wan else submit}\n", soft_wrap=True)
        feeding = asyncio.create_task(replay(client, rows, tally=outcome.tally), name="producer")
        try:
            with _screen(console, View(len(rows))) as draw:
                while not feeding.done():
                    await asyncio.wait([feeding], timeout=_FRAME_SECONDS)
                    draw(service, outcome.tally)
                    if wan:
                        wan.check()
            feeding.result()
            outcome.finished = True
        finally:
            feeding.cancel()
            outcome.totals = sample(service).totals


@contextlib.contextmanager
def _screen(console: Console, view: View) -> Iterator[Callable[[Service, Tally], None]]:
    """Yields the function that draws a frame."""
    if console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            yield lambda service, tally: live.update(view.render(state(service), tally), refresh=True)
        return
    frames = itertools.count(1)

    def print_line(service: Service, tally: Tally) -> None:
        if next(frames) % _FRAMES_PER_LINE == 0:
            console.print(view.line(state(service), tally), soft_wrap=True)

    yield print_line
