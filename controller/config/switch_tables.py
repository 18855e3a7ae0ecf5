"""Reads `[switches]` and `[[fibres]]`."""

from collections.abc import Mapping
from pathlib import Path

from controller.config import values
from controller.config.cabling import require_switch
from controller.config.schema import (
    MAX_FIBRES,
    MAX_PORTS,
    MAX_SWITCHES,
    Config,
    FibreConfig,
    SwitchConfig,
)
from controller.config.tables import Override, folded_keys, parse_table
from controller.errors import InputError, quote, suggest


def parse_switches(
    table: object, overrides: Mapping[str, Override], directory: Path
) -> dict[str, SwitchConfig]:
    """In the environment, a key is `LIGHTLOOM_SWITCHES__NAME__KEY`."""
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError("each switch has a table of its own, as in [switches.east]")
    if len(table) > MAX_SWITCHES:
        raise InputError(f"[switches] lists {len(table):,} switches; the limit is {MAX_SWITCHES:,}")
    own: dict[str, dict[str, Override]] = {name.casefold(): {} for name in table}
    for name_and_key, override in overrides.items():
        name, _, key = name_and_key.rpartition("__")
        if name not in own:
            raise InputError(f"{override.variable}: there is no such switch{suggest(name, table)}")
        own[name][key] = override
    switches = {}
    for spelled, keys in table.items():
        try:
            name = values.node_name(spelled)
        except InputError as error:
            raise InputError(f"[switches]: {error}") from None
        if name in switches:
            raise InputError(f"[switches] has {quote(name)} twice")
        place = f"switches.{name}"
        switches[name] = parse_table(
            SwitchConfig, place, folded_keys(keys, place), own[spelled.casefold()], directory
        )
    return switches


def parse_fibres(tables: object, config: Config) -> tuple[FibreConfig, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("each fibre is a table of its own under [[fibres]], with two pairs of brackets")
    if len(tables) > MAX_FIBRES:
        raise InputError(f"[[fibres]] lists {len(tables):,} fibres; the limit is {MAX_FIBRES:,}")
    fibres: dict[frozenset[str], FibreConfig] = {}
    for number, table in enumerate(tables, 1):
        place = f"fibres[{number}]"
        fibre = parse_table(FibreConfig, place, folded_keys(table, place), {}, Path())
        for key, switch in (("a", fibre.a), ("b", fibre.b)):
            if switch is None:
                raise InputError(f"{place} has no {key}; a fibre names its two switches as a and b")
            require_switch(config, switch, f"{place}.{key}")
        if fibre.a == fibre.b:
            raise InputError(f"{place} joins {quote(fibre.a)} to itself")
        if fibre.channels is None:
            raise InputError(f"{place} has no channels, which is how many circuits it can carry")
        if (ends := frozenset((fibre.a, fibre.b))) in fibres:
            first = list(fibres).index(ends) + 1
            raise InputError(
                f"{place} joins {quote(fibre.a)} and {quote(fibre.b)}, as fibres[{first}] "
                "does; write one entry with the channels of both"
            )
        fibres[ends] = fibre
    if 2 * sum(fibre.channels for fibre in fibres.values()) > MAX_PORTS:
        raise InputError(f"[[fibres]] has more than {MAX_PORTS // 2:,} channels in all")
    return tuple(fibres.values())


def check_cables(config: Config) -> None:
    """Laying them finds the ports that are named twice, and the switches that do not exist."""
    _ = config.cables
    first_with: dict[str, str] = {}
    for name, switch in config.switches.items():
        if isinstance(url := switch.options.get("url"), str):
            first = first_with.setdefault(url.strip().rstrip("/").casefold(), name)
            if first != name and _share_ports(config, first, name):
                raise InputError(
                    f"switches.{name}.url is that of switches.{first}, and they use the same ports"
                )
    if config.network.round_trip == "distance" and not config.fibre_km() and len(config.places()) < 2:
        raise InputError('network.round_trip = "distance" needs fibres with km, or nodes with coordinates')


def _share_ports(config: Config, *switches: str) -> bool:
    """One device may stand for several switches, each with ports of its own."""
    first, second = ({port for ports in config.cabling(each).values() for port in ports} for each in switches)
    return not first.isdisjoint(second)
