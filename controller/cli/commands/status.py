"""`lightloom status`."""

from typing import Annotated

import typer

from controller.cli.display.events import printable, show_details
from controller.cli.flags.common import Json
from controller.cli.flags.connection import Producer, takes_producer
from controller.errors import InputError
from controller.protocol.messages import DaemonStatus, encode
from controller.protocol.times import format_moment

PANEL = "Produce"


@takes_producer
def command(
    producer: Producer,
    transfer_id: Annotated[
        str | None, typer.Argument(metavar="ID", help="A transfer. Without one, the daemon itself is shown.")
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Show a whole group instead.")] = None,
    as_json: Json = False,
) -> None:
    """Show how far a transfer or a group is, when it should finish and why it waits, or how the daemon is.

    Example: lightloom status nightly-backup
    """
    if transfer_id is not None and group is not None:
        raise InputError("give an id or --group, but not both")
    if transfer_id is not None:
        status = producer.ask(lambda client: client.status(transfer_id), as_json)
    elif group is not None:
        status = producer.ask(lambda client: client.group_status(group), as_json)
    else:
        _show_daemon(producer, producer.run(lambda client: client.wait_until_online()), as_json)
        return
    if not as_json:
        show_details(status)


def _show_daemon(producer: Producer, daemon: DaemonStatus, as_json: bool) -> None:
    if as_json:
        print(encode(daemon, as_json=True).decode())
        return
    lines = [f"{daemon.state} at {producer.bus.broker}", *daemon.problems]
    if daemon.refused_reload:
        lines.append(f"the last reload was refused, so the old config still applies: {daemon.refused_reload}")
    for label, nodes in (("drained nodes", daemon.drained_nodes), ("silent movers", daemon.silent_movers)):
        if nodes:
            lines.append(f"{label}: {', '.join(nodes)}")
    for drain in daemon.drains:
        since = f"since {format_moment(drain.since)}" + f": {drain.reason}" * bool(drain.reason)
        lines.append(f"{drain.kind} {' - '.join(drain.names)} is drained by {drain.by} {since}")
    lines += [f"dead port: {node}:{port}" for node, port in daemon.dead_ports]
    print("\n".join(map(printable, lines)))
