"""Reads a config file, lays the environment over it, and checks the whole."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.config import values
from controller.config.cap_tables import parse_caps
from controller.config.schema import (
    EVERYBODY_ELSE,
    MAX_LINKS,
    MAX_NODES,
    MAX_PORTS,
    SECTIONS,
    Config,
    LinkConfig,
    NetworkConfig,
    NodeConfig,
    ProducerConfig,
)
from controller.config.switch_tables import check_cables, parse_fibres, parse_switches
from controller.config.tables import Override, folded_keys, keys_of, parse_table
from controller.core.policies import AGEING_POLICY_NAMES
from controller.errors import InputError, quote, suggest
from controller.names import check_name
from controller.textfiles import read_text

MAX_CONFIG_BYTES = 16 * 2**20
_ENVIRONMENT_PREFIX = "LIGHTLOOM_"
_TOML_HINTS = (
    ("\N{NO-BREAK SPACE}", "; the line holds a no-break space"),
    ("[\u2018\u2019\u201c\u201d]", "; the line holds typographic quotes"),
    ("^```", "; the line is a Markdown fence"),
    (r"^[^=#\"']*([^\x00-\x7f]|\w +\w)[^=]*=", "; a name with spaces or accents goes in quotes"),
    (r"= *[\d.]*[A-Za-z/]", '; text and values with a unit go in quotes, as in "1s"'),
)


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    """Raises `InputError`, which names the file and the key."""
    text = read_text(path, max_bytes=MAX_CONFIG_BYTES)
    try:
        return parse_config(text, path.absolute().parent, environment)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(text: str, directory: Path = Path(), environment: Mapping[str, str] | None = None) -> Config:
    return config_from_tables(parse_toml(text), directory, environment)


def config_from_tables(
    document: Mapping[str, object], directory: Path, environment: Mapping[str, str] | None = None
) -> Config:
    tables = folded_keys(document, "")
    overrides = _overrides(environment or {})
    for name in tables:
        if name not in (*SECTIONS, "nodes", "links", "switches", "fibres", "producers", "caps"):
            raise InputError(f"unknown section {quote(name)}{_suggest_section(name)}")
    sections = {
        name: parse_table(
            schema, name, folded_keys(tables.get(name, {}), name), overrides.get(name, {}), directory
        )
        for name, schema in SECTIONS.items()
    }
    nodes = _nodes(tables.get("nodes"), overrides.get("nodes", {}))
    producers = _producers(tables.get("producers", {}), directory)
    config = Config(nodes, directory=directory, producers=producers, **sections)
    _check_whole(config)
    _check_api(config)
    switches = parse_switches(tables.get("switches", {}), overrides.get("switches", {}), directory)
    if switches and ("switch" in tables or "switch" in overrides):
        given = next((each.variable for each in overrides.get("switch", {}).values()), "[switch]")
        raise InputError(f"{given} is for a config with one switch; with [switches], each has its own keys")
    config = dataclasses.replace(config, switches=switches)
    config = dataclasses.replace(config, fibres=parse_fibres(tables.get("fibres", []), config))
    config = dataclasses.replace(config, caps=parse_caps(tables.get("caps", []), config))
    check_cables(config)
    return dataclasses.replace(config, links=_links(tables.get("links", []), nodes, config.network))


def section_from_environment(name: str, table: Mapping[str, object]) -> Any:
    """One section for a command that has no config file. `table`, from its flags, has the last word."""
    overrides = _overrides(os.environ).get(name, {})
    kept = {key: override for key, override in overrides.items() if key not in table}
    return parse_table(SECTIONS[name], name, table, kept, Path())


def parse_toml(text: str) -> dict[str, object]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: nested too deeply") from None
    except ValueError as error:
        # The line may hold a secret, so only what is wrong with it is shown.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}{hint}") from None


def _overrides(environment: Mapping[str, str]) -> dict[str, dict[str, Override]]:
    found: dict[str, dict[str, Override]] = {}
    for variable, value in environment.items():
        section, _, key = variable.removeprefix(_ENVIRONMENT_PREFIX).casefold().partition("__")
        if variable.startswith(_ENVIRONMENT_PREFIX) and key and value:
            if section in ("links", "fibres", "producers", "caps"):
                what = "fixed links" if section == "links" else section
                raise InputError(f"{variable}: {what} can be set only in the file")
            if section not in SECTIONS and section not in ("nodes", "switches"):
                raise InputError(f"{variable}: unknown section {quote(section)}{_suggest_section(section)}")
            found.setdefault(section, {})[key] = Override(variable, value)
    return found


def _suggest_section(name: str) -> str:
    for section, schema in SECTIONS.items():
        if name in keys_of(schema):
            return f"; the key {name!r} belongs under [{section}]"
    return suggest(
        name, [*SECTIONS, "nodes", "links", "switches", "fibres", "producers", "caps"], always=True
    )


def _nodes(table: object, overrides: Mapping[str, Override]) -> dict[str, NodeConfig]:
    if not isinstance(table, dict) or len(table) < 2:
        raise InputError("[nodes] must list at least two nodes, each as name = degree")
    if len(table) > MAX_NODES:
        raise InputError(f"[nodes] lists {len(table):,} nodes; the limit is {MAX_NODES:,}")
    folded_names = {name.casefold() for name in table}
    for name, override in overrides.items():
        if name not in folded_names:
            raise InputError(f"{override.variable}: there is no such node{suggest(name, table)}")
    nodes = {}
    for name, value in table.items():
        try:
            name = values.node_name(name)
        except InputError as error:
            raise InputError(f"[nodes]: {error}") from None
        place = f"nodes.{name}"
        if name in nodes:
            raise InputError(f"[nodes] has {quote(name)} twice")
        keys = folded_keys(value, place) if isinstance(value, dict) else {"degree": value}
        degree = {"degree": overrides[name.casefold()]} if name.casefold() in overrides else {}
        nodes[name] = parse_table(NodeConfig, place, keys, degree, Path())
    return nodes


def _links(tables: object, nodes: Mapping[str, NodeConfig], network: NetworkConfig) -> tuple[LinkConfig, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("each fixed link is a table of its own under [[links]], with two pairs of brackets")
    if len(tables) > MAX_LINKS:
        raise InputError(f"[[links]] lists {len(tables):,} links; the limit is {MAX_LINKS:,}")
    links = []
    for number, table in enumerate(tables, 1):
        place = f"links[{number}]"
        link = parse_table(LinkConfig, place, folded_keys(table, place), {}, Path())
        for key, node in (("a", link.a), ("b", link.b)):
            if node is None:
                raise InputError(f"{place} has no {key}; a link names its two nodes as a and b")
            if node not in nodes:
                raise InputError(f"{place}.{key}: {quote(node)} is no node{suggest(node, nodes)}")
        if link.a == link.b:
            raise InputError(f"{place} joins {quote(link.a)} to itself")
        rate = link.rate_bits_per_second or network.link_bits_per_second
        if rate * network.tick_seconds < 8:
            raise InputError(f"{place}.rate and network.tick leave less than one byte a tick")
        links.append(LinkConfig(link.a, link.b, rate))
    return tuple(links)


def _producers(table: object, directory: Path) -> dict[str, ProducerConfig]:
    """A producer that is given one key of its own must not thereby lose the other limits of "*"."""
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError('each producer has a table of its own, as in [producers.backup] or [producers."*"]')
    common = folded_keys(table.get(EVERYBODY_ELSE, {}), f"producers.{EVERYBODY_ELSE}")
    if logins := sorted(common.keys() & {"token_file", "subject"}):
        raise InputError(f"producers.{EVERYBODY_ELSE}.{logins[0]}: a login belongs to one producer")
    producers = {}
    for name in sorted(table, key=lambda name: name != EVERYBODY_ELSE):
        try:
            check_name(name)
        except InputError as error:
            raise InputError(f"[producers]: {error}") from None
        place = f"producers.{name}"
        producers[name] = parse_table(
            ProducerConfig, place, common | folded_keys(table[name], place), {}, directory
        )
    return producers


def _check_api(config: Config) -> None:
    _ = config.storage_urls  # refuses a URL that two nodes claim
    if (api := config.api).listen is None:
        return
    if not api.cert_file and not api.listen.is_loopback:
        raise InputError(f"api.listen: {api.listen} is beyond loopback, which needs TLS; set api.cert_file")
    if not api.cert_file and (api.key_file or api.client_ca_file):
        raise InputError("api.key_file and api.client_ca_file need api.cert_file")
    for name, producer in config.producers.items():
        if producer.subject and not api.client_ca_file:
            raise InputError(f"producers.{name}.subject needs api.client_ca_file")


def _check_whole(config: Config) -> None:
    for name, node in config.nodes.items():
        if node.degree is None:
            raise InputError(f"nodes.{name} has no degree")
        if (node.latitude is None) != (node.longitude is None):
            raise InputError(f"nodes.{name} needs both latitude and longitude, or neither")
        for peer in node.reach or ():
            if peer not in config.nodes:
                raise InputError(f"nodes.{name}.reach: {peer!r} is no node{suggest(peer, config.nodes)}")
        if node.ports is not None and len(node.ports) < node.degree:
            raise InputError(f"nodes.{name}.ports lists fewer ports than its degree, {node.degree}")
    if sum(node.degree for node in config.nodes.values()) > MAX_PORTS:
        raise InputError(f"[nodes] has more than {MAX_PORTS:,} ports in all")
    if config.network.link_bits_per_second * config.network.tick_seconds < 8:
        raise InputError("network.link_rate and network.tick leave less than one byte a tick")
    if config.scheduler.ageing_seconds and config.scheduler.policy not in AGEING_POLICY_NAMES:
        raise InputError(f"scheduler.ageing needs one of the policies {', '.join(AGEING_POLICY_NAMES)}")
    least_bytes = 4 * config.limits.id_length + 512
    if not least_bytes <= config.bus.max_message_bytes <= 2**28:
        raise InputError(
            f"bus.max_message_size must be from {least_bytes:,} bytes, which an event with an id of "
            "limits.id_length needs, to 256 MiB, which is MQTT's limit"
        )
    if config.bus.key_file and not config.bus.cert_file:
        raise InputError("bus.key_file needs bus.cert_file")
    if (config.bus.ca_file or config.bus.cert_file) and not config.bus.broker.tls:
        raise InputError("bus.ca_file and bus.cert_file need a bus.url that starts with mqtts://")
