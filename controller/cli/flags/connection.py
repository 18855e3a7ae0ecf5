"""What the producer commands share: their flags and their client."""

import contextlib
import shlex
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from controller.cli.display.events import printable, show
from controller.cli.flags.common import OptionalConfigFile, parse_flag, takes_flags
from controller.config import BusConfig, Config, load_config, section_from_environment
from controller.config.values import broker_url, period, topic_prefix
from controller.errors import InputError, RunError
from controller.protocol.messages import Event
from controller.startup_marker import is_starting

if TYPE_CHECKING:
    from controller.client.operating import OperatorClient

_Value = TypeVar("_Value")
_DAEMONS_FAULT = ("backlog_full", "deadline_unmeetable", "unavailable", "internal")
_LONGEST_START_SECONDS = 120


def _flag(name: str, metavar: str, explanation: str) -> Any:
    return typer.Option(name, metavar=metavar, help=explanation, rich_help_panel="Reaching the daemon")


BusUrl = Annotated[str | None, _flag("--bus", "URL", "The MQTT broker. Default: mqtt://127.0.0.1:1883.")]
Prefix = Annotated[
    str | None, _flag("--prefix", "TEXT", "The first part of every MQTT topic. Default: lightloom.")
]


@dataclass(frozen=True)
class Producer:
    bus: BusConfig
    name: str
    timeout_seconds: float
    flags: tuple[str, ...] = ()
    """Those with which another command reaches the same daemon as the same producer. They hold no secret."""
    tell: Callable[[str], None] | None = None
    """For a command that waits long: it hears once of each lasting fault of the broker or the daemon."""

    def advise(self, purpose: str, command: str, *arguments: str) -> None:
        print(f"{purpose}: {shlex.join(['lightloom', command, *arguments, *self.flags])}", file=sys.stderr)

    @contextlib.asynccontextmanager
    async def client(self) -> AsyncIterator["OperatorClient"]:
        """Sends nothing unless a daemon is online: a request left in the broker would act much later."""
        from controller.client import RejectedError

        try:
            async with contextlib.AsyncExitStack() as stack:
                yield await self._connect(stack)
        except RejectedError as error:
            raise error_for(error.code, str(error)) from None

    def run(self, job: Callable[["OperatorClient"], Awaitable[_Value]]) -> _Value:
        import asyncio

        async def connected() -> _Value:
            async with self.client() as client:
                return await job(client)

        return asyncio.run(connected())

    def ask(self, request: Callable[["OperatorClient"], Awaitable[Event]], as_json: bool) -> Event:
        """Show the answer. In JSON, a rejection is shown like any other, besides the error."""
        from controller.client import RejectedError

        async def shown(client: "OperatorClient") -> Event:
            try:
                event = await request(client)
            except RejectedError as error:
                if as_json:
                    show(error.event, as_json)
                raise
            show(event, as_json)
            return event

        return self.run(shown)

    async def _connect(self, stack: contextlib.AsyncExitStack) -> "OperatorClient":
        """The time that a daemon on this machine takes to start does not count against the timeout."""
        import asyncio

        from controller.client import NoAnswerError
        from controller.client.operating import OperatorClient

        seen_starting = asyncio.Event()

        async def watch_start() -> None:
            for _ in range(_LONGEST_START_SECONDS * 10):
                if is_starting(self.bus):
                    seen_starting.set()
                await asyncio.sleep(0.1)

        watching, told = asyncio.create_task(watch_start()), False
        try:
            while True:
                client = OperatorClient(self.bus, producer=self.name, timeout=self.timeout_seconds)
                if self.tell:
                    stack.callback(asyncio.create_task(_tell_of_faults(client, self.tell)).cancel)
                try:
                    await stack.enter_async_context(client)
                    await client.wait_until_online()
                    return client
                except NoAnswerError:
                    if not seen_starting.is_set():
                        raise
                seen_starting.clear()
                await stack.aclose()
                if not told:
                    print("notice: waiting for the daemon, which is still starting", file=sys.stderr)
                    told = True
        finally:
            watching.cancel()


async def _tell_of_faults(client: "OperatorClient", tell: Callable[[str], None]) -> None:
    import asyncio

    from controller.client.asynchronous import known_fault

    told = before = None
    while True:
        await asyncio.sleep(1)
        fault = known_fault(client)
        if fault and fault == before != told:
            tell(told := fault)
        before = fault


def _producer(
    config_file: OptionalConfigFile = None,
    bus: BusUrl = None,
    prefix: Prefix = None,
    producer: Annotated[
        str | None,
        _flag(
            "--producer",
            "NAME",
            "The name to act under. Each producer has its own transfers and ids. Default: the login, or cli.",
        ),
    ] = None,
    timeout: Annotated[
        str, _flag("--timeout", "TIME", "Give up if the daemon answers nothing for this long.")
    ] = "4s",
) -> Producer:
    config = bus_config(load_config(config_file) if config_file else None, bus, prefix)
    name = producer or config.login or "cli"
    given = {
        "--config": config_file,
        "--bus": bus and config.broker,
        "--prefix": prefix,
        "--producer": name != "cli" and name,
    }
    flags = tuple(word for flag, value in given.items() if value for word in (flag, str(value)))
    return Producer(config, name, float(parse_flag("--timeout", period, timeout)), flags)


def bus_config(config: Config | None, url: str | None, prefix: str | None) -> BusConfig:
    """The flags win over the config, which may be just the environment."""
    bus: BusConfig = config.bus if config else section_from_environment("bus", {})
    if url is not None:
        bus = replace(bus, url=parse_flag("--bus", broker_url, url))
    if prefix is not None:
        bus = replace(bus, prefix=parse_flag("--prefix", topic_prefix, prefix))
    return bus


takes_producer = takes_flags(_producer)


def error_for(code: str | None, message: str) -> Exception:
    """A rejection is the user's fault, unless the daemon could not take a good request."""
    return (RunError if code in _DAEMONS_FAULT else InputError)(printable(message))
