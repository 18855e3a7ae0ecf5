import dataclasses

import pytest

from controller.config import Config
from controller.core.engine import Engine
from controller.service.switches.switch import Switch
from tests.simulation.switches.storm import run_seed
from tests.support.checker import ViolationError


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(first, marks=pytest.mark.long) for first in (15, 30, 45))]
)
def test_every_promise_holds_while_switches_fail(first):
    for seed in range(first, first + 15):
        assert run_seed(seed).of("fault")


def crediting_what_a_late_switch_has_not_shown(monkeypatch):
    monkeypatch.setattr(Engine, "doubt", lambda *_: None)


def never_clearing_a_part_whose_ports_nobody_wants(monkeypatch):
    want = Switch.want

    def untidy(switch, parts, planned_on):
        taken = {port for part in parts for port in part.ports}
        want(switch, parts | {each for each in switch.seen if taken.isdisjoint(each.ports)}, planned_on)

    monkeypatch.setattr(Switch, "want", untidy)


def forgetting(key, value):
    def plant(monkeypatch):
        fabric = Config.fabric
        monkeypatch.setattr(
            Config, "fabric", lambda config: dataclasses.replace(fabric(config), **{key: value})
        )

    return plant


@pytest.mark.parametrize(
    ("plant", "broken_promise"),
    [
        (crediting_what_a_late_switch_has_not_shown, "is not lit|is over its room"),
        (never_clearing_a_part_whose_ports_nobody_wants, "left behind is cleared"),
        (forgetting("wavelengths", False), "changes its wavelength"),
        pytest.param(forgetting("max_km", None), "longer than max_km", marks=pytest.mark.long),
    ],
)
def test_a_planted_bug_is_caught(plant, broken_promise, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(ViolationError, match=broken_promise):
        list(map(run_seed, range(100)))
