"""The settings that would change the daemon's schedule, and that a simulation does not follow."""

import dataclasses
from typing import Any

from controller.config import Config, ProducerConfig

_IN_SECONDS_OR_BYTES = (
    *("network.link_rate", "network.tick", "network.reconfig_delay", "network.round_trip"),
    *("scheduler.ageing", "caps"),
)
_FOLLOWED = (
    *_IN_SECONDS_OR_BYTES,
    *("network.duplex", "network.max_hops", "network.wavelengths", "network.max_km"),
    *(
        "scheduler.policy",
        "scheduler.fair_share",
        "limits.transfers_per_tick",
        "nodes",
        "links",
        "fibres",
        "switch",
        "switches",
    ),
)
_WITHOUT_EFFECT = (
    *("bus", "store", "http", "api", "log", "directory", "kept_cables"),
    *("limits.message_size", "limits.requests_per_message", "limits.id_length", "limits.nesting_depth"),
    *("limits.retention", "producers.operator", "producers.token_file", "producers.subject"),
)
"""Whatever is in neither list is reported, so that no new setting is passed over in silence."""


def unused_settings(config: Config, slots: bool) -> list[str]:
    """As notices."""
    given = _changed(config, Config(config.nodes), "")
    unused = [key for key in given if key not in (*_FOLLOWED, "producers")]
    limits = {
        key for own in config.producers.values() for key in _changed(own, ProducerConfig(), "producers.")
    }
    unused += sorted(limits - {"producers.share"} if config.scheduler.fair_share else limits)
    unused += [
        f"switches.{name}.switch_seconds" if name else "switch.switch_seconds"
        for name, switch in config.all_switches.items()
        if switch.adapter == "mock" and switch.options.get("switch_seconds")
    ][:3]
    notices = [f"the simulator does not use {', '.join(unused)}"] if unused else []
    if slots and (replaced := [key for key in given if key in _IN_SECONDS_OR_BYTES]):
        notices.append(f"a simulation in slots does not use {', '.join(replaced)}")
    return notices


def _changed(section: Any, default: Any, prefix: str) -> list[str]:
    keys = []
    for field in dataclasses.fields(section):
        key = prefix + field.metadata.get("key", field.name)
        value, usual = getattr(section, field.name), getattr(default, field.name)
        if key in _WITHOUT_EFFECT:
            continue
        if key not in _FOLLOWED and dataclasses.is_dataclass(value) and not prefix:
            keys += _changed(value, usual, f"{key}.")
        elif value != usual:
            keys.append(key)
    return keys
