"""One small map in each format that people publish: a path 1 - 2 - 3, and a leaf 4 on node 2."""

import pytest

from controller.errors import InputError
from controller.workloads.topologies.reading import read_topology

LINKS = "1 2\n2 3\n2 4\n"
NS3 = "4 1 3\n1\n0 1 100Gbps 1us 0\n1 2 25Gbps 1us 0\n1 3 25Gbps 1us 0\n"
NETBENCH = "# a star\n|V|=4\n|E|=6\nToRs=incl_range(0,3)\n\n0 1\n1 0\n1 2\n2 1\n1 3\n3 1\n"
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  origin = by hand :)
)
NODES (
  Oslo ( 10.75 59.91 )
  Bern ( 7.45 46.95 )
  Rome ( 12.48 41.89 )
  Graz ( 15.44 47.07 )
)
LINKS (
  A ( Oslo Bern ) 40.00 0.00 0.00 0.00 ( 160.00 1.00 )
  B ( Bern Rome ) 0.00 0.00 0.00 0.00 ( )
  C ( Bern Graz ) 0.00 0.00 0.00 0.00 ( )
)
"""
SNDLIB_XML = (
    '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>'
    + "".join(f'<node id="{name}"><coordinates><x>7</x><y>46</y></coordinates></node>' for name in "abcd")
    + "</nodes><links>"
    + "".join(f'<link id="{end}"><source>b</source><target>{end}</target></link>' for end in "acd")
    + "</links></networkStructure></network>"
)
NODE_LINK = """{"nodes": [{"id": 1}, {"id": 2}, {"id": 3}, {"id": 4}],
"links": [{"source": 1, "target": 2}, {"source": 2, "target": 3}, {"source": 2, "target": 4}]}"""
REPETITA = (
    "NODES 4\nlabel x y\na 0 0\nb 0 0\nc 0 0\nd 0 0\n\nEDGES 6\nlabel src dest weight bw delay\n"
    + "".join(f"e{end} 1 {end} 1 9000 5\nr{end} {end} 1 1 9000 5\n" for end in (0, 2, 3))
)
PAJEK = '*Vertices 4\n1 "New York"\n2 "b"\n*Edges\n' + LINKS
DIMACS = "c a star\np edge 4 3\ne 1 2\ne 2 3\ne 2 4\n"
MARKET = "%%MatrixMarket matrix coordinate pattern symmetric\n% a star\n4 4 3\n2 1\n3 2\n4 2\n"

MAPS = {
    "ns-3": (NS3, "an ns-3 topology"),
    "netbench": (NETBENCH, "a netbench topology"),
    "SNDlib": (SNDLIB, "an SNDlib network (native format)"),
    "SNDlib XML": (SNDLIB_XML, "an SNDlib network (XML)"),
    "node-link": (NODE_LINK, "node-link JSON ('nodes' and 'links')"),
    "node-link edges": (NODE_LINK.replace("links", "edges"), "node-link JSON ('nodes' and 'edges')"),
    "REPETITA": (REPETITA, "a REPETITA topology"),
    "Pajek": (PAJEK, "a Pajek network"),
    "DIMACS": (DIMACS, "a DIMACS graph"),
    "Matrix Market": (MARKET, "a Matrix Market graph"),
    "counts on two lines": ("4\n3\n1 2 80\n2 3 95\n2 4 60\n", "no header, counts from line 1"),
    "counts on one line": ("4 3\n" + LINKS, "no header, counts from line 1"),
    "counts in words": ("Nodes: 4\nNumber of links = 3\n" + LINKS, "no header, counts from line 1"),
    "counts in a comment": ("% 4 nodes, 3 edges\n" + LINKS, "columns 1 and 2, no header"),
    "counts and a legend": ("4\n3\n" + LINKS + "\nfirst the nodes\nthen the links\n", "counts from line 1"),
    "both directions": ("4\n6\n1 2\n2 1\n2 3\n3 2\n2 4\n4 2\n", "counts from line 1"),
    "tabs and spaces": ("src\tdst km\n1 2\t80\n2\t3\t95\n2  4 60\n", "columns 1 and 2, under a header"),
    "unknown header": ("NodeA\tNodeB Length\n1 2\t80\n2\t3 95\n2 4\t60\n", "columns 1 and 2, under a header"),
    "a title": ("Our net\n\nNodeA NodeB Length\n1 2 80\n2 3 95\n2 4 60\n", "columns 1 and 2, under a header"),
    "remarks": ("u v note\n1 2 leased\n2 3 our own\n2 4\n", "columns 1 and 2, under a header"),
    "lengths first": ("Length(km),u,v\n80,1,2\n95,2,3\n60,2,4\n", "columns 2 and 3, under a header"),
    "ids under a header": ("link a b km\n7 1 2 80\n8 2 3 95\n9 2 4 60\n", "columns 2 and 3, under a header"),
    "ids without a header": ("1 1 2 80\n2 2 3 95\n3 2 4 60\n", "columns 2 and 3, no header"),
    "NetworkX attributes": (LINKS.replace("\n", " {'weight': 2}\n"), "columns 1 and 2, no header"),
}


@pytest.mark.parametrize("form", MAPS)
@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_every_format_gives_the_same_map_and_says_what_it_is(saved, form, newline, encoding):
    content, taken_for = MAPS[form]
    topology = read_topology(saved(content.replace("\n", newline).encode(encoding)))
    assert [node.degree for node in topology.nodes.values()] == [1, 3, 1, 1]
    assert taken_for in topology.summary
    assert topology.summary.endswith(": 4 nodes, 3 links")
    assert not any("promises" in notice for notice in topology.notices)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NS3.replace("4 1 3", "4 1 5"), "line 1 promises 5 links; 3 follow"),
        (NS3.replace("1 3 25", "1 4 25"), "line 5: no node 4: line 1 promises 4 nodes"),
        (NETBENCH.replace("|E|=6", "|E|=8"), "line 3 promises 8 edges; 6 follow"),
        (SNDLIB[:-2], "line 11: the section 'LINKS' is not closed"),
        (REPETITA.replace("EDGES 6", "EDGES 7"), "line 8 promises 7 edges; 6 follow"),
        (PAJEK + "2 5\n", "line 8: no node 5"),
        (PAJEK.replace("*Edges", "*Matrix"), "line 4: of Pajek's sections"),
        (DIMACS.replace("4 3", "4 5"), "line 2 promises 5 edges; 3 follow"),
        (MARKET.replace("4 4 3", "4 4 2"), "line 3 promises 2 edges; 3 follow"),
        (MARKET.replace("4 4 3", "4 5 3"), "line 3: the matrix is not square"),
        ("4\n5\n" + LINKS, "line 2 promises 5 links; 3 follow"),
        ("Links: 5\n" + LINKS, "line 1 promises 5 links; 3 follow"),
        ("2\n3\n" + LINKS, "line 1 promises 2 nodes; the links join 4"),
        ("999999999\n3\n" + LINKS, "line 1: promises 999,999,999 nodes; the limit is"),
        ("site,km,rate\na,80,10\nb,95,40\n", "line 1: call the columns of a link's two nodes src and dst"),
        ("0 1 1\n1 0 0\n1 0 0\n", "an adjacency matrix"),
        ("1 2 3 4\n2 1\n3 1\n4 1\n", "line 2: .* a node's neighbours"),
        ("1 2 3\n2 3 1\n3 1 2\n", "column 1 may hold the links' ids or their first nodes"),
    ],
    ids=lambda value: value[:25],
)
def test_a_map_that_breaks_its_counts_or_is_ambiguous_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_topology(saved(content))


def test_a_count_in_a_comment_is_checked_but_stops_nothing(saved):
    topology = read_topology(saved("# Nodes: 4 Edges: 9\n" + LINKS))
    assert topology.notices == ["line 1 promises 9 links; 3 follow"]


def test_a_stated_count_adds_the_nodes_that_have_no_link(saved):
    nodes = read_topology(saved("5\n3\n" + LINKS)).nodes
    assert {name: node.degree for name, node in nodes.items()} == {"1": 1, "2": 3, "3": 1, "4": 1, "5": 0}


def test_labels_and_coordinates_are_kept(saved):
    assert list(read_topology(saved(PAJEK)).nodes) == ["New York", "b", "3", "4"]
    oslo = read_topology(saved(SNDLIB)).nodes["Oslo"]
    assert (oslo.latitude, oslo.longitude) == (59.91, 10.75)


@pytest.mark.parametrize(
    ("content", "unit", "rates"),
    [
        (NS3, None, {100e9}),
        (SNDLIB, None, set()),
        (SNDLIB, "Mbps", {40e6}),
        (REPETITA, "kbps", {9e6}),
        ("src,dst,km,Capacity (Gbps)\na,b,80,2.5\n", "Mbps", {2.5e9}),
        ("src,dst,type\na,b,OC-192\n", None, {9_953_280_000}),
        ("src,dst,km\na,b,80\n", "Mbps", set()),
    ],
    ids=lambda value: str(value)[:15],
)
def test_a_rate_is_used_only_if_its_unit_is_known(saved, content, unit, rates):
    assert read_topology(saved(content)).links[0].rates(unit) == rates
