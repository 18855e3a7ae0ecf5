"""`lightloom watch`."""

import contextlib
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.display.events import printable, show
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.protocol.messages import DaemonStatus, Event, RoutedCircuit, Topology, decode, encode
from controller.protocol.topics import Topics, sender

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.mqtt import Delivery

PANEL = "Produce"
_LISTED_CHANGES = 8


@takes_producer
def command(
    producer: Producer,
    mine: Annotated[bool, typer.Option("--mine", help="Only this producer's events.")] = False,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N events.")] = None,
    as_json: Json = False,
) -> None:
    """Follow the events of every producer that the broker lets you read, and the changes of topology.

    Example: lightloom watch --json
    """
    import asyncio

    from controller.client.connection import Connection

    topics = Topics(producer.bus.prefix)
    subscriptions = [topics.event(producer.name)] if mine else [topics.event("+"), topics.topology]

    async def watch(_: "AsyncClient") -> None:
        deliveries: asyncio.Queue[Delivery] = asyncio.Queue()
        connection = Connection(producer.bus, [*subscriptions, topics.status], deliveries.put_nowait)
        await connection.open(producer.timeout_seconds)
        shown, last_status = 0, None
        try:
            while count is None or shown < count:
                delivery = await deliveries.get()
                if delivery.topic == topics.status and (daemon := decode(delivery.payload, DaemonStatus)):
                    # On a broker that retains nothing, the daemon repeats it.
                    if daemon != last_status:
                        last_status, state = daemon, f"the daemon is {daemon.state}"
                        print(printable("; ".join([state, *daemon.problems])), file=sys.stderr)
                elif delivery.topic == topics.topology and (
                    topology := decode(delivery.payload, Topology[RoutedCircuit])
                ):
                    print(
                        encode(topology, as_json=True).decode() if as_json else _changes(topology), flush=True
                    )
                elif delivery.topic == topics.event(name := sender(delivery.topic)):
                    for event in (decode(delivery.payload, list[Event]) or [])[: count and count - shown]:
                        show(event, as_json, name)
                        shown += 1
        finally:
            await connection.close()

    with contextlib.suppress(KeyboardInterrupt):
        producer.run(watch)


def _changes(topology: Topology[RoutedCircuit]) -> str:
    changes = [
        *(f"-{each}" for each in topology.removed),
        *(f"+{each}{_route(each)}" for each in topology.added),
    ]
    if len(changes) > _LISTED_CHANGES:
        changes = [f"{len(topology.removed):,} removed,", f"{len(topology.added):,} added"]
    return printable(f"tick {topology.tick}: {len(topology.circuits):,} lit  {' '.join(changes)}".rstrip())


def _route(circuit: RoutedCircuit) -> str:
    return f"({','.join(circuit.via)})" if circuit.via else ""
