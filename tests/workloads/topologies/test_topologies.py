import pytest

from controller.config.loading import parse_config
from controller.config.schema import NodeConfig
from controller.errors import InputError
from controller.workloads.topologies.reading import read_topology
from controller.workloads.topologies.starter_config import starter_config

GML = """Creator "by hand [really]"
graph [
  # a comment
  node [ id 0 label "Z&uuml;rich" Latitude 47.37 Longitude 8.55 graphics [ x 1 label "no" ] ]
  node [ id 1 label "None" ]  node [ id 2 label "None" lat 500 lon 1 ]
  node [ id 3 ]
  node [ id 4 label "A/B &quot;東京&quot;" ]
  edge [ source 0 target 1 ]  edge [ source 1 target 0 ]  edge [ source 0 target 0 ]
  edge [ source 2 target 4 ]
]"""
GRAPHML = """
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="d0" for="node" attr.name="label"/><key id="d1" attr.name="Latitude"/><key id="lon"/>
  <graph edgedefault="undirected"><data key="d0">the map</data>
    <edge source="0" target="1"><data key="d0">a link</data></edge>
    <node id="0"><data key="d0">Zürich</data><data key="d1">47,37</data><data key="lon">8.55</data></node>
    <node id="1"><data key="d0">None</data></node>
    <node id="2"><data key="d9"><y:ShapeNode><y:NodeLabel>None<y:LabelModel/></y:NodeLabel></y:ShapeNode>
    </data></node>
    <node id="3"><data key="d0"/></node>
    <node id="4"><data key="d0">A/B
       "東京"</data></node>
    <edge source="1" target="0"/><edge source="0" target="0"/><edge source="2" target="4"/>
  </graph>
</graphml>"""
NODES = {
    "Zürich": NodeConfig(2, 47.37, 8.55),
    "None-1": NodeConfig(2),
    "None-2": NodeConfig(1),
    "3": NodeConfig(0),
    'A-B "東京"': NodeConfig(1),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("content", [GML, GRAPHML], ids=["gml", "graphml"])
def test_an_untidy_map_becomes_a_valid_config(saved, content, encoding):
    topology = read_topology(saved(content.encode(encoding)))
    assert topology.nodes == NODES
    assert parse_config(starter_config(topology.nodes)).nodes == NODES
    for said in ("1 self-loop", "1 parallel link", "changed at 3 nodes", "degree 0, at 1 node: '3'"):
        assert any(said in notice for notice in topology.notices)


def test_opposite_directed_edges_are_one_link(saved):
    topology = read_topology(saved(GML.replace("graph [", "graph [ directed 1")))
    assert topology.nodes["Zürich"].degree == 1


def test_a_made_up_name_never_takes_another_nodes(saved):
    gml = 'graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] node [ id 3 label "a-1" ] ]'
    assert list(read_topology(saved(gml)).nodes) == ["a-1-2", "a-2", "a-1"]


@pytest.mark.parametrize("content", ["a b\nb c 10\n", "Links\nSpeed;Source;Target\n1;a;b\n1;b;c\n"])
def test_a_list_of_links(saved, content):
    assert read_topology(saved(content)).nodes == {"a": NodeConfig(1), "b": NodeConfig(2), "c": NodeConfig(1)}


def test_a_dtd_is_allowed_and_never_opened(saved, tmp_path):
    (tmp_path / "graphml.dtd").write_text("this would not parse")
    doctype = f'<!DOCTYPE graphml SYSTEM "{tmp_path}/graphml.dtd">'
    assert read_topology(saved(GRAPHML.replace("<graphml", doctype + "<graphml"))).nodes == NODES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GML.replace("target 4", "target 9"), "line 9: the edge ends at '9'"),
        (GML.replace("id 3", "id 1"), "line 6: the node id '1' is also on line 5"),
        (GML.replace("id 3", "label x"), "line 6: the node has no id"),
        (GML[:-1], r"line 2: the '\[' after 'graph' is not closed"),
        (GRAPHML.replace("</graph>", ""), "line 16: not valid XML"),
        (GRAPHML.replace('source="2" ', ""), "line 14: <edge> has no source"),
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>', "entities are not allowed"),
        ("<html></html>", "not GraphML"),
        ("graph [ node [ id 1 ] ]", "has 1 node"),
        ("This is a letter.\n", "line 1: not GraphML, GML or a list of links"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_map_is_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_topology(saved(content))
