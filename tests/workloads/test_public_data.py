"""The counts are those that the files' publishers, or an independent count, give."""

import pytest

from controller.workloads.generate.cdfs import read_cdf
from controller.workloads.generate.distributions import built_in_sizes, from_cdf
from controller.workloads.generate.matrices import read_matrix
from controller.workloads.topologies.linklists import read_names
from controller.workloads.topologies.reading import read_topology
from controller.workloads.traces.reading import ReadOptions, read_trace
from tests.support.needs import shared


@pytest.mark.parametrize(
    ("name", "weights"), [("FB2010-1Hr-150-0.txt", {1}), ("FB2010-weight0.txt", {1, 2, 3, 4})]
)
def test_facebook_coflows(name, weights):
    trace = read_trace(shared(f"data/coflow/{name}"))
    assert len(trace.rows) == len({row.id for row in trace.rows}) == 706_397 - 4911
    assert trace.notices == ["dropped 4,911 transfers with src = dst"]
    assert len(trace.nodes()) == 147
    assert (trace.rows[0].release, trace.rows[-1].release) == (0, 3629.235)
    assert {row.weight for row in trace.rows} == weights


def test_facebook_bytes_add_up():
    path = shared("data/coflow/FB2010-1Hr-150-0.txt")
    within_racks_megabytes = 0
    for line in path.read_text().splitlines()[1:]:
        words = line.split()
        mappers = words[3 : 3 + int(words[2])]
        for rack, megabytes in (word.split(":") for word in words if ":" in word):
            within_racks_megabytes += float(megabytes) * mappers.count(rack) / len(mappers)
    read_megabytes = sum(row.size for row in read_trace(path).rows) / 1e6
    assert read_megabytes + within_racks_megabytes == pytest.approx(35_533_534, abs=0.01)


def test_opera_flows():
    trace = read_trace(shared("data/flows/flows_1percLoad_10sec_648hosts.htsim"))
    sizes = [row.size for row in trace.rows]
    assert (len(sizes), min(sizes), max(sizes)) == (10_383, 180, 10**9)
    assert set(trace.nodes()) == set(map(str, range(648)))
    assert 9.9 < trace.rows[-1].release < 10


@pytest.mark.parametrize(("src", "sources"), [("fsid", 4), ("fsid+stripe0", 205)])
def test_slac_transfer_log(src, sources):
    options = ReadOptions(columns={"src": src, "size": "fsz"}, constants={"dst": "hpss"})
    trace = read_trace(shared("data/transfers/slac_hpss_2018-11.csv"), options)
    assert (len(trace.rows), len(trace.nodes())) == (80_495, sources + 1)
    assert round(sum(row.size for row in trace.rows) / 1e12) == 751
    releases = [row.release for row in trace.rows]
    assert releases == sorted(releases)
    assert (releases[0], releases[-1] // 86400) == (0, 28)


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "links", "unplaced"),
    [
        ("topologies/Abilene.graphml", 11, 14, 14, 0),
        ("topologies/Geant2012.gml", 40, 61, 61, 3),
        ("topologies/Cogentco.graphml", 197, 245, 245, 11),
        ("teavar-B4/topology.txt", 12, 38, 19, 12),
    ],
)
def test_topologies(name, nodes, edges, links, unplaced):
    topology = read_topology(shared(f"data/{name}"))
    assert (len(topology.nodes), topology.edges, len(topology.links)) == (nodes, edges, links)
    assert sum(node.latitude is None for node in topology.nodes.values()) == unplaced


@pytest.mark.parametrize(
    ("name", "points", "largest", "built_in"),
    [
        ("WebSearch_distribution.txt", 12, 3e7, "web-search"),
        ("FbHdp_distribution.txt", 20, 1e7, None),
        ("VL2_CDF.txt", 13, 1e9, "data-mining"),
    ],
)
def test_size_distributions(name, points, largest, built_in):
    cdf = read_cdf(shared(f"data/cdf/{name}"))
    assert (len(cdf.points), cdf.points[0], cdf.points[-1]) == (points, (0, 0), (largest, 1))
    if built_in:
        assert built_in_sizes(built_in).mean == pytest.approx(from_cdf(cdf.points).mean, rel=1e-12)


def test_b4_demands():
    path = shared("data/teavar-B4/demand.txt")
    matrix = read_matrix(path)
    assert (matrix.count, len(matrix.nodes), len(matrix.demands)) == (200, 12, 132)
    first = read_matrix(path, 1).renamed(read_names(shared("data/teavar-B4/nodes.txt"), 12))
    assert (first.demands["s1", "s2"], first.demands["s2", "s1"]) == (9466.804472, 5746.500456)
