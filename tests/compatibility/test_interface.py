"""Today's code offers all that each release offered."""

import pytest

from adapters.plugins import load_adapter
from controller.config import parse_config
from tests.compatibility import interface, schedules
from tests.compatibility.recordings import every_release, read
from tests.support.daemon import toml

APPROXIMATE_POLICIES = ("gain", "max-weight")
"""Their searches may break ties otherwise, as long as the result is as good."""


@every_release
def test_commands_flags_config_keys_entry_points_and_exports(release):
    assert interface.broken(read(release, "declared"), interface.declared()) == {}


@every_release
def test_routes_metrics_and_json_output(release, tmp_path, mosquitto):
    assert interface.broken(read(release, "observed"), interface.observed(tmp_path, mosquitto)) == {}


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


@every_release
@pytest.mark.parametrize("case", schedules.CASES)
def test_each_policy_schedules_as_it_did(release, case, tmp_path):
    recorded = read(release, "schedules")
    today = schedules.simulate(release, case, tmp_path)
    assert len(today) == len(schedules.POLICIES)
    for name, result in today.items():
        was = recorded[name]
        if was["policy"] in APPROXIMATE_POLICIES:
            assert result["weighted_flow_time"] == pytest.approx(was["weighted_flow_time"], rel=0.005), name
        else:
            # A bound may be tightened, but a schedule may not change.
            figures = {field: was[field] for field in was.keys() - {"policy", "completions", "lower_bound"}}
            figures.pop("lower_bound_at_speed_1", None)
            assert {field: result[field] for field in figures} == pytest.approx(figures, rel=1e-9), name
            assert result["completions"] == was["completions"], name


def test_a_loss_a_change_and_a_new_demand_are_breaks_but_an_addition_is_none():
    recorded = {"flag": interface.ANY, "default": 1, "call requires": ["a", "b"]}
    assert not interface.broken(recorded, {"flag": 5, "default": 1, "call requires": ["a"], "new": 1})
    assert interface.broken(recorded, {"default": 2, "call requires": ["a", "c"]}).keys() == recorded.keys()
