"""What may change while the daemon runs."""

from collections import Counter
from collections.abc import Mapping

import structlog

from adapters.cables import Cables, SwitchPort
from controller.config import Config
from controller.errors import InputError

log = structlog.get_logger()


def check_reload(old: Config, new: Config) -> None:
    fixed = [
        name
        for name in ("network", "bus", "store", "switch", "http", "api")
        if getattr(old, name) != getattr(new, name)
    ]
    if old.scheduler.progress != new.scheduler.progress:
        fixed.append("scheduler.progress")
    if bool(old.switches) != bool(new.switches):
        fixed.append("[switches] in place of [switch]" if new.switches else "[switch] in place of [switches]")
    else:
        fixed += [f"switches.{name}" for name, was in old.switches.items() if was != new.switches.get(name)]
    if old.api.listen and (old.api.cert_file is None) != (new.api.cert_file is None):
        fixed.append("whether the API uses TLS")
    if fixed:
        raise InputError(f"a change to {' or '.join(fixed)} needs a restart")


def cables_after_reload(running: Cables, new: Config) -> Cables:
    """Cables do not move when the config does. So a port that is mapped stays mapped, and where it is.

    That also lets the daemon take the circuits off a node or a fibre that has been drained or removed.
    """
    was, wanted = _bundles(running), _bundles(new.cables)
    mocks = {name for name, switch in new.all_switches.items() if switch.adapter == "mock"}
    highest = Counter[str]()
    for port in (port for ports in was.values() for port in ports):
        highest[port.switch] = max(highest[port.switch], port.number)
    owners = {port: key for key, ports in was.items() for port in ports}
    named = {name for name, node in new.nodes.items() if node.ports or node.switches}
    named_ends = {(each.a, each.b) for each in new.fibres if each.a_ports}
    named_ends |= {(each.b, each.a) for each in new.fibres if each.b_ports}
    kept, moved = dict(was), []
    for key, ports in wanted.items():
        old = was.get(key, ())
        pairs = list(zip(old, ports, strict=False))
        other_switch = any(one.switch != other.switch for one, other in pairs)
        other_port = any(one != other and one.switch not in mocks for one, other in pairs)
        more = list(ports[len(old) :])
        for index, port in enumerate(more):
            if port.switch in mocks:  # its numbers mean nothing
                highest[port.switch] += 1
                more[index] = SwitchPort(port.switch, highest[port.switch])
        is_taken = any(owners.setdefault(port, key) != key for port in more)
        names_ports = key in named_ends or (isinstance(key, str) and bool(new.nodes[key].ports))
        if is_taken or (other_port and (more or names_ports)) or (other_switch and (more or key in named)):
            what = f"nodes.{key}" if isinstance(key, str) else f"the fibre from {key[0]} to {key[1]}"
            keys = "`ports = [...]`" + ", and of every fibre with `a_ports` and `b_ports`" * bool(new.fibres)
            raise InputError(
                f"{what} would get switch ports that are cabled otherwise: "
                f"name the ports of every node with {keys}, or restart if the cables did move"
            )
        if other_port or other_switch:
            moved.append(key if isinstance(key, str) else " to ".join(key))
        kept[key] = (*old, *more)
    if moved:
        log.warning(
            "keeping the cabling; before a restart, name each node's ports, or the default would move them",
            nodes=moved[:10],
        )
    return Cables(
        {key: ports for key, ports in kept.items() if isinstance(key, str)},
        {key: tuple(port.number for port in ports) for key, ports in kept.items() if isinstance(key, tuple)},
    )


def _bundles(cables: Cables) -> Mapping[str | tuple[str, str], tuple[SwitchPort, ...]]:
    """The cables of each node, and of each end of a fibre."""
    bundles: dict[str | tuple[str, str], tuple[SwitchPort, ...]] = dict(cables.nodes.items())
    for ends, numbers in cables.fibres.items():
        bundles[ends] = tuple(SwitchPort(ends[0], number) for number in numbers)
    return bundles
