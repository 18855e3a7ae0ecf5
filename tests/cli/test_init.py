import pytest

from controller.config.loading import parse_config
from tests.support.needs import shared
from tests.support.processes import lightloom


def test_the_default_config_passes_check_and_needs_no_broker(tmp_path):
    printed = lightloom("init").stdout
    config = parse_config(printed)
    assert config.bus.url is None
    assert config.nodes["chicago"].longitude > config.nodes["denver"].longitude
    (tmp_path / "lightloom.toml").write_text(printed)
    assert "is valid: 9 nodes" in lightloom("check", "--config", tmp_path / "lightloom.toml").stdout


@pytest.mark.parametrize(
    ("name", "summary"),
    [("Cogentco.graphml", "197 nodes, 490 ports"), ("Geant2012.gml", "40 nodes, 122 ports")],
)
def test_a_published_map_passes_check(tmp_path, name, summary):
    result = lightloom("init", "--topology", shared(f"data/topologies/{name}"))
    assert "no coordinates" in result.stderr
    (tmp_path / "lightloom.toml").write_text(result.stdout)
    assert summary in lightloom("check", "--config", tmp_path / "lightloom.toml").stdout


def test_names_are_written_as_utf8_whatever_the_locale(tmp_path):
    (tmp_path / "names").write_text("name\nZürich\n東京\n", encoding="utf-8")
    arguments = "init", "--topology", "-", "--names", tmp_path / "names"
    result = lightloom(*arguments, input="2 1\n", env={"PYTHONIOENCODING": "ascii"}, encoding="utf-8")
    assert list(parse_config(result.stdout).nodes) == ["Zürich", "東京"]


def test_numbered_nodes():
    nodes = parse_config(lightloom("init", "--nodes", 150, "--degree", 3).stdout).nodes
    assert {name: node.degree for name, node in nodes.items()} == dict.fromkeys(map(str, range(150)), 3)


def test_a_bad_map_prints_no_config():
    result = lightloom("init", "--topology", "-", input="<graphml><node></graphml>")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == "error: stdin, line 1: <node> has no id\n"


def test_fixed_links_keep_the_maps_rates_and_follow_new_names(tmp_path):
    (tmp_path / "names").write_text('a\nb "2"\nc\n')
    flags = "--fixed-links", "--degree", 0, "--names", tmp_path / "names"
    result = lightloom("init", "--topology", "-", *flags, input="src,dst,rate\n1,2,2.5 Gbps\n2,3,40\n")
    config = parse_config(result.stdout)
    assert {node.degree for node in config.nodes.values()} == {0}
    assert config.scheduler.policy == "mesh"
    assert [(link.a, link.b) for link in config.links] == [("a", 'b "2"'), ('b "2"', "c")]
    assert result.stdout.count("\nrate = ") == result.stdout.count('\nrate = "2.5Gbps"') == 1
    assert "1 rate with no unit left out; give --rate-unit" in result.stderr
