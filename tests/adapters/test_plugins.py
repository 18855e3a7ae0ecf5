"""Adapters are found by entry point. The third party here is the example in docs/adapters.md."""

import re
import subprocess
import sys

import pytest

from adapters import AdapterSettings, SettingsError
from adapters.mock import MockSwitch
from adapters.plugins import load_adapter
from tests.adapters.rigs import NODES, PORTS
from tests.support.needs import ROOT
from tests.support.processes import lightloom

SETTINGS = AdapterSettings(ports=PORTS)


@pytest.fixture
def site(tmp_path):
    """A folder laid out as pip leaves one after installing the example."""
    module, test = re.findall(r"```python\n(.*?)```", (ROOT / "docs/adapters.md").read_text(), re.DOTALL)
    (tmp_path / "patch_list.py").write_text(module)
    (tmp_path / "test_patch_list.py").write_text(test)
    metadata = tmp_path / "patch_list-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: patch-list\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[lightloom.adapters]\npatch-list = patch_list:PatchList\nbroken = no_such_module:Adapter\n"
    )
    return tmp_path


def test_built_in_adapters_are_plug_ins_too():
    assert isinstance(load_adapter("mock", SETTINGS), MockSwitch)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(SettingsError, match="did you mean 'polatis-scpi'"):
        load_adapter("polatis_scpi", SETTINGS)


def test_a_plug_in_that_cannot_be_imported_says_why(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    with pytest.raises(SettingsError, match="'broken' cannot be loaded: No module named 'no_such_module'"):
        load_adapter("broken", SETTINGS)


@pytest.mark.parametrize(
    ("key", "code", "message"), [("file", 0, "switch patch-list"), ("fiel", 2, "switch.file?")]
)
def test_a_third_party_adapter_is_found_and_judges_its_options(site, key, code, message):
    (site / "config.toml").write_text(f'{NODES}[switch]\nadapter = "patch-list"\n{key} = "patches.json"\n')
    result = lightloom("check", "--config", site / "config.toml", env={"PYTHONPATH": str(site)})
    assert result.returncode == code
    assert message in result.stdout + result.stderr


def test_the_example_passes_its_own_conformance_test(site):
    command = [sys.executable, "-m", "pytest", "-q", "--basetemp", site / "temp"]
    result = subprocess.run(command, cwd=site, capture_output=True, text=True)
    assert "1 passed" in result.stdout, result.stdout
