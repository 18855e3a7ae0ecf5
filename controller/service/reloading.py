"""What may change while the daemon runs."""

from collections.abc import Mapping, Sequence

import structlog

from controller.config import Config, NodeConfig
from controller.errors import InputError

Cabling = Mapping[str, Sequence[int]]

log = structlog.get_logger()


def check_reload(old: Config, new: Config) -> None:
    fixed = [
        name
        for name in ("network", "bus", "store", "switch", "http")
        if getattr(old, name) != getattr(new, name)
    ]
    if old.scheduler.progress != new.scheduler.progress:
        fixed.append("scheduler.progress")
    if fixed:
        raise InputError(f"a change to {' or '.join(fixed)} needs a restart")


def cabling_after_reload(running: Cabling, new: Config) -> Cabling:
    """Cables do not move when the config does. So a port that is mapped stays mapped, and where it is.

    That also lets the daemon take the circuits off a node that has been drained or removed.
    """
    wanted = new.cabling()
    grown = [name for name, node in new.nodes.items() if node.degree > len(running.get(name, ()))]
    moved = [
        name
        for name, ports in wanted.items()
        if any(was != now for was, now in zip(running.get(name, ()), ports, strict=False))
    ]
    if new.switch.adapter == "mock":
        sizes = {name: len(ports) for name, ports in running.items()}
        sizes |= {name: new.nodes[name].degree for name in grown}
        if not grown:
            return running
        return Config({name: NodeConfig(size) for name, size in sizes.items()}).cabling()
    cabling = {**running, **{name: wanted[name] for name in grown}}
    ports = [port for each in cabling.values() for port in each]
    if len(ports) > len(set(ports)) or any(name in grown or new.nodes[name].ports for name in moved):
        raise InputError(
            f"nodes.{(moved or grown)[0]} would get switch ports that are cabled otherwise: "
            "name the ports of every node with `ports = [...]`, or restart if the cables did move"
        )
    if moved:
        log.warning(
            "keeping the cabling; before a restart, name each node's ports, or the default would move them",
            nodes=moved[:10],
        )
    return cabling
