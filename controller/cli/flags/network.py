"""The flags that describe the network, the same in `simulate` and `bound`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.flags.common import parse_flag
from controller.cli.flags.trace import print_notices
from controller.config import Config, load_config
from controller.errors import InputError, quote

if TYPE_CHECKING:
    from controller.analysis.simulation.scenario import Scenario
    from controller.analysis.studies.sweep import Sweep
    from controller.workloads.trace import Trace

MAX_SWEPT_VALUES = 50


def _flag(explanation: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=explanation, rich_help_panel="Network", **settings)


NetworkFile = Annotated[
    Path | None,
    _flag("The daemon's config. Without one, the nodes are the trace's.", "--config", "-c", metavar="FILE"),
]
Degree = Annotated[
    str | None, _flag("How many ports each node has. Default: 1, where generate assumes 2.", metavar="N")
]
LinkRate = Annotated[str | None, _flag("The rate of one circuit. Default: 10Gbps.", metavar="RATE")]
Tick = Annotated[str | None, _flag("The time between two scheduling decisions. Default: 1s.", metavar="TIME")]
ReconfigDelay = Annotated[str | None, _flag("How long a new circuit is dark. Default: 0s.", metavar="TIME")]
RoundTrip = Annotated[str | None, _flag("The round trip of every link. Default: 0s.", metavar="TIME")]
Speed = Annotated[
    str | None, _flag("Make links S times as fast, and ticks 1/S as long. Default: 1.", metavar="S")
]
MaxHops = Annotated[
    str | None, _flag("The most links in a path, for mesh and static. Default: 8.", metavar="N")
]
Switches = Annotated[
    str | None, _flag("Deal each node's ports out over K parallel switches. Default: 1.", metavar="K")
]
Channels = Annotated[str | None, _flag("How many channels each of the config's fibres has.", metavar="N")]
Duplex = Annotated[
    bool | None,
    _flag(
        "Whether each direction has its own capacity. Default: no.",
        "--duplex/--no-duplex",
        show_default=False,
    ),
]
Slots = Annotated[
    bool, _flag("Count sizes and releases in slots, with no delay, as the paper does.", "--slots")
]


@dataclass(frozen=True)
class NetworkFlags:
    config: Config | None
    slots: bool
    duplex: bool | None
    settings: "list[Sweep]"
    """The values that each flag gave."""

    @property
    def sweep(self) -> "Sweep | None":
        return next((given for given in self.settings if len(given.values) > 1), None)

    def scenario(self, trace: "Trace") -> "Scenario":
        """A swept setting has its first value."""
        from controller.analysis.studies.settings import build_scenario
        from controller.analysis.studies.sweep import DEGREE

        if not self.config and all(given.setting is not DEGREE for given in self.settings):
            print_notices("no --degree or --config", ["every node has 1 port, where generate assumes 2"])
        given: dict[str, object] = {each.setting.key: each.values[0] for each in self.settings}
        given |= {"slots": self.slots} | ({} if self.duplex is None else {"duplex": self.duplex})
        return build_scenario(self.config, trace.nodes(), given, trace.time_zero)


def network_flags(
    config_file: Path | None, slots: bool, duplex: bool | None, **given: str | None
) -> NetworkFlags:
    """`given` is keyed like `Setting.key`. One flag may list several values, with commas between."""
    from controller.analysis.studies.sweep import SETTINGS, Sweep

    settings, swept = [], []
    for setting in SETTINGS:
        flag, spelled = f"--{setting.key.replace('_', '-')}", given.get(setting.key)
        if spelled is None:
            continue
        if slots and not setting.suits_slots:
            raise InputError(f"give --slots or {flag}, not both: the paper's model has no seconds or bytes")
        if spelled.count(",") >= MAX_SWEPT_VALUES:
            raise InputError(f"{flag}: a sweep takes at most {MAX_SWEPT_VALUES} values")
        values = list(dict.fromkeys(parse_flag(flag, setting.parse, each) for each in _listed(flag, spelled)))
        settings.append(Sweep(setting, values))
        swept += [flag] * (len(values) > 1)
    if len(swept) > 1:
        raise InputError(f"{' and '.join(swept)} each list several values; a sweep varies one setting")
    return NetworkFlags(load_config(config_file) if config_file else None, slots, duplex, settings)


def _listed(flag: str, spelled: str) -> list[str]:
    values = spelled.split(",")
    bare = (value.strip().replace(".", "").isdigit() for value in values)
    has_unit = flag not in ("--degree", "--speed", "--max-hops", "--switches", "--channels")
    if has_unit and any(bare) and values[-1].strip()[-1:].isalpha():
        # It could be one value with a decimal comma, or a list whose unit stands once.
        raise InputError(
            f"{flag}: {quote(spelled)} is ambiguous: use a decimal point, and give each value a unit"
        )
    return values
