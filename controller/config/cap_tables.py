"""Reads the tables under `[[caps]]`."""

from pathlib import Path

from controller.config.caps import NodeCap, Rule
from controller.config.schema import MAX_CAPS, MAX_CAPS_A_NODE, CapConfig, Config
from controller.config.tables import folded_keys, parse_table
from controller.errors import InputError, quote, suggest


def parse_caps(tables: object, config: Config) -> dict[str, NodeCap]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("each cap is a table of its own under [[caps]], with two pairs of brackets")
    if len(tables) > MAX_CAPS:
        raise InputError(f"[[caps]] lists {len(tables):,} caps; the limit is {MAX_CAPS:,}")
    rules: dict[str, list[Rule]] = {}
    for number, table in enumerate(tables, 1):
        place = f"caps[{number}]"
        cap = parse_table(CapConfig, place, folded_keys(table, place), {}, Path())
        if cap.node is None or cap.rate_bits_per_second is None:
            raise InputError(f'{place} needs a node and a rate, as in node = "a" and rate = "200Mbps"')
        if cap.node not in config.nodes:
            raise InputError(f"{place}.node: {quote(cap.node)} is no node{suggest(cap.node, config.nodes)}")
        if 0 < cap.rate_bits_per_second * config.network.tick_seconds < 8:
            raise InputError(f"{place}.rate and network.tick leave less than one byte a tick")
        own = rules.setdefault(cap.node, [])
        own.append(Rule(cap.rate_bits_per_second, cap.hours, cap.days, cap.zone))
        if len(own) > MAX_CAPS_A_NODE:
            raise InputError(f"{place}: a node may have at most {MAX_CAPS_A_NODE} caps")
    return {node: NodeCap(tuple(own)) for node, own in rules.items()}
