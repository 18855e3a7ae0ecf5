import json

import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app
from controller.config.loading import parse_config
from controller.errors import InputError
from controller.workloads.topologies.reading import read_topology


def site(city, latitude, longitude):
    place = {"metadata": {"location": {"city": city, "latitude": latitude, "longitude": longitude}}}
    return [{"uid": f"{kind} {city}", "type": kind, **place} for kind in ("Transceiver", "Roadm")]


def span(uid, length, unit="km"):
    return {"uid": uid, "type": "Fiber", "params": {"length": length, "length_units": unit}}


def gnpy():
    """Two spans and an amplifier lead from Västerås to Umeå, and one span leads back."""
    elements = [*site("Västerås", 59.6, 16.5), *site("Umeå", 63.8, 20.3), *site("Nowhere", 0, 0)]
    elements += [span("s1", 80.5), {"uid": "amp", "type": "Edfa"}, span("s2", 40_000, "m"), span("back", 120)]
    elements += [span("spur", "7")]
    lines = [["Roadm Västerås", "s1", "amp", "s2", "Roadm Umeå", "back", "Roadm Västerås"]]
    lines += [["Roadm Umeå", "spur", "Roadm Nowhere"]]
    lines += [
        [f"Roadm {city}", f"Transceiver {city}", f"Roadm {city}"] for city in ("Västerås", "Umeå", "Nowhere")
    ]
    ends = [(line[at], line[at + 1]) for line in lines for at in range(len(line) - 1)]
    return {"elements": elements, "connections": [{"from_node": a, "to_node": b} for a, b in ends]}


def init(path, *flags):
    result = CliRunner().invoke(
        build_app(), ["init", "--topology", str(path), *flags], catch_exceptions=False
    )
    return parse_config(result.stdout), result.stderr


def fibres(config):
    return [(fibre.a, fibre.b, fibre.channels, fibre.km) for fibre in config.fibres]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("wrapper", [None, "gnpy-network-topology:topology"])
def test_a_gnpy_network_gives_a_switch_for_each_roadm_and_adds_up_the_spans(tmp_path, wrapper, encoding):
    network = {"metadata": ["a remark"], wrapper: gnpy()} if wrapper else gnpy()
    (path := tmp_path / "map.json").write_text(json.dumps(network, ensure_ascii=False), encoding)
    config, _ = init(path, "--fibres", "--channels", "96", "--wavelengths")
    assert fibres(config) == [("Västerås", "Umeå", 96, 120.5), ("Umeå", "Nowhere", 96, 7)]
    assert [node.latitude for node in config.nodes.values()] == [59.6, 63.8, None]
    fabric = config.engine_network().fabric
    assert (fabric.port_switches["Umeå"], fabric.wavelengths) == (("Umeå", "Umeå"), True)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda n: n["elements"].append(span("s1", 1)), "the uid 's1' is also on line"),
        (lambda n: n["elements"].append(span("x", -1)), "the length of 'x'"),
        (lambda n: n["elements"].append(span("x", 1, "miles")), "must be km or m"),
        (lambda n: n["elements"].append({"uid": "x", "type": "Fiber"}), "params.length is missing"),
        (lambda n: n["elements"].append(7), "needs a uid and a type"),
        (lambda n: n["connections"].append({"from_node": "s1"}), "needs a from_node and a to_node"),
        (lambda n: n["connections"].append({"from_node": "s1", "to_node": "x"}), "'x', which is no element"),
        (lambda n: n["connections"].append({"from_node": "s1", "to_node": "back"}), "meet or part at 's1'"),
        (lambda n: n["connections"][3].update(to_node="amp"), "meet or part at 'amp'"),
    ],
)
def test_a_broken_gnpy_network_is_refused_with_the_line(tmp_path, spoil, complaint):
    spoil(network := gnpy())
    (path := tmp_path / "map.json").write_text(json.dumps(network, indent=1))
    with pytest.raises(InputError, match=rf"line \d+.*{complaint}"):
        read_topology(path)


@pytest.mark.parametrize(
    ("table", "km"),
    [
        ("src,dst,km\na,b,80.5", 80.5),
        ("SRC;DST;Length (km)\na;b;80,5", 80.5),
        ("src,dst,distance\na,b,100 mi", 160.934),
        ("src,dst,length_m\na,b,1500", 1.5),
        ("src,dst,length\na,b,80", None),
    ],
)
def test_a_length_is_taken_only_with_its_unit(tmp_path, table, km):
    (path := tmp_path / "map.csv").write_text(table)
    config, notices = init(path, "--fibres")
    assert fibres(config) == [("a", "b", 8, km)]
    assert ("1 length left out" in notices) == (km is None)


def test_parallel_links_are_one_fibre_as_long_as_the_great_circle(tmp_path):
    nodes = 'node [ id 0 label "a" lat 0 lon 10 ] node [ id 1 label "b \\ c" lat 0 lon 11 ]'
    (path := tmp_path / "map.gml").write_text(f"graph [ {nodes} {'edge [ source 0 target 1 ] ' * 2} ]")
    assert fibres(init(path, "--fibres", "--channels", "3")[0]) == [("a", "b \\ c", 6, 111.2)]
    with pytest.raises(InputError, match="would have 2,000 channels"):
        init(path, "--fibres", "--channels", "1000")
    with pytest.raises(InputError, match="--channels needs --fibres"):
        init(path, "--channels", "3")
