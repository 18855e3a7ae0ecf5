"""Today's code offers all that each release offered."""

import pytest

from adapters.plugins import load_adapter
from controller.config import parse_config
from tests.compatibility import file_outputs, interface
from tests.compatibility.recordings import every_release, having, read
from tests.support.daemon import toml


def without_private_names(declared):
    """The first recording names two private classes, which are free to change."""
    facts = {name: was for name, was in declared.items() if not name.endswith(" is caught as RunError")}
    return facts | {name: "'memory'" for name, was in facts.items() if was == "<Backend.MEMORY: 'memory'>"}


@every_release
def test_commands_flags_config_keys_entry_points_and_exports(release):
    assert interface.broken(without_private_names(read(release, "declared")), interface.declared()) == {}


@pytest.mark.parametrize(
    ("name", "observe"),
    [("observed", interface.observed), ("observed-files", file_outputs.observed)],
    ids=["queue", "files"],
)
def test_routes_metrics_and_json_output(name, observe, tmp_path, mosquitto):
    """One run serves all the releases."""
    today = observe(tmp_path, mosquitto)
    broken = {release.name: interface.broken(read(release, name), today) for release in having(name)}
    assert not any(broken.values()), broken


@every_release
def test_the_config_that_init_wrote_is_still_valid(release):
    assert interface.run("check", "--config", release / "init.toml")


@pytest.mark.parametrize(
    "switch",
    [
        {"adapter": "mock", "switch_seconds": 0.5, "dead_ports": [["a", 0]]},
        {"adapter": "polatis-scpi", "url": "tcp://127.0.0.1:5025", "dry_run": True, "egress_offset": 16},
        {"adapter": "polatis-netconf", "url": "ssh://127.0.0.1:830", "dry_run": True, "egress_offset": 16}
        | {"username": "admin", "password": "secret", "known_hosts": "", "host_key": "SHA256:" + "A" * 43},
    ],
    ids=lambda switch: switch["adapter"],
)
async def test_the_released_adapters_take_their_released_keys(switch):
    config = parse_config(toml({"nodes": {"a": 1, "b": 1}, "switch": switch}))
    adapter = load_adapter(switch["adapter"], config.adapter_settings())
    assert callable(adapter.apply)
    await adapter.close()


def test_a_loss_a_change_and_a_new_demand_are_breaks_but_an_addition_is_none():
    recorded = {"flag": interface.ANY, "default": 1, "call requires": ["a", "b"]}
    assert not interface.broken(recorded, {"flag": 5, "default": 1, "call requires": ["a"], "new": 1})
    assert interface.broken(recorded, {"default": 2, "call requires": ["a", "c"]}).keys() == recorded.keys()
