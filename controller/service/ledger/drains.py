"""The nodes, switches and fibres that operators have taken out of use."""

from collections.abc import Iterable, Mapping

from controller.config import Config
from controller.core.engine import Engine
from controller.core.fabric.cabling import OutOfUse, fibre_ends
from controller.protocol.messages import Drained

Part = tuple[str, tuple[str, ...]]
"""Its kind, and its name. A fibre has those of its two switches, in order."""

SOLE_SWITCH_NAME = "switch"
"""What a drain calls the switch of a config that has only `[switch]`."""
_MOST_NAMED = 3


def spelled(part: Part) -> str:
    kind, names = part
    if kind == "fibre":
        return f"the fibre between {' and '.join(names)}"
    return "the switch" if part == ("switch", (SOLE_SWITCH_NAME,)) else f"{kind} {names[0]}"


def closed_by(part: Part, config: Config) -> list[str]:
    """The nodes at which nothing moves without it. Without the only switch, that is all that have ports."""
    if part[0] == "node":
        return [name for name in part[1] if name in config.nodes]
    is_sole = part == ("switch", (SOLE_SWITCH_NAME,)) and not config.switches
    return [name for name, node in config.nodes.items() if node.degree] if is_sole else []


def out_of_use(parts: Iterable[Part]) -> OutOfUse:
    parts = list(parts)
    return OutOfUse(
        frozenset(names[0] for kind, names in parts if kind == "switch"),
        frozenset(fibre_ends(*names) for kind, names in parts if kind == "fibre"),
    )


class Drains:
    """The drain of a part that leaves the config is kept, and holds again if the part comes back."""

    def __init__(self, engine: Engine, config: Config) -> None:
        self.standing: dict[Part, Drained] = {}
        self.closed_nodes: Mapping[str, str] = {}
        """With the reason."""
        self._engine, self._config = engine, config
        self._drained = self._failed = OutOfUse()

    def add(self, drains: Iterable[Drained]) -> None:
        self.standing |= {(each.kind, each.names): each for each in drains}
        self.configure(self._config)

    def remove(self, part: Part) -> None:
        del self.standing[part]
        self.configure(self._config)

    def configure(self, config: Config) -> None:
        self._config = config
        self.closed_nodes = {
            node: self._why(part) for part in self.standing for node in closed_by(part, config)
        }
        self._drained = out_of_use(self.standing) if config.switches else OutOfUse()
        self.note_failed(self._failed)

    def note_failed(self, parts: OutOfUse) -> None:
        """The engine keeps off these too."""
        self._failed = parts
        self._engine.set_out_of_use(self.out_of_use)

    @property
    def out_of_use(self) -> OutOfUse:
        return self._failed | self._drained

    def in_the_way(self, src: str, dst: str) -> str | None:
        """The drained switches and fibres that circuits between these two nodes might have used."""
        if not self._drained or (fabric := self._engine.network.fabric) is None:
            return None
        here, there = (fabric.switches_of.get(node, frozenset()) for node in (src, dst))
        causes = [
            self._why(part)
            for part in self.standing
            if part[0] != "node"
            and (here.isdisjoint(there) or (part[0] == "switch" and part[1][0] in here | there))
        ]
        return "; ".join(causes[:_MOST_NAMED]) or None

    def _why(self, part: Part) -> str:
        drain = self.standing[part]
        return f"{spelled(part)} is drained by {drain.by}" + (f": {drain.reason}" if drain.reason else "")
