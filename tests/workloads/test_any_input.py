"""Whatever a file holds, a reader returns something sound or raises `InputError`."""

import contextlib
import math
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config.loading import parse_config
from controller.errors import InputError
from controller.names import check_name
from controller.workloads.generate.cdfs import read_cdf
from controller.workloads.generate.distributions import from_cdf
from controller.workloads.generate.generators import MatrixEnds
from controller.workloads.generate.matrices import read_matrix
from controller.workloads.options import FIELDS
from controller.workloads.topologies.reading import read_topology
from controller.workloads.topologies.starter_config import starter_config
from controller.workloads.traces.reading import ReadOptions, read_trace

EXAMPLES = int(os.environ.get("LIGHTLOOM_FUZZ_EXAMPLES", "400"))
fuzz = settings(max_examples=EXAMPLES, deadline=None, derandomize=True, database=None)

AWKWARD = [
    *"\n\t ,;\"'[]{}<>&#:.-+%\0\\",
    *(
        "",
        "0",
        "-1",
        "1e999",
        "1e-999",
        "9" * 5000,
        "nan",
        "1,234",
        "1.234",
        "5 GB",
        "5 ms",
        "\xb2",
        "\u0663",
    ),
    *(
        "null",
        "true",
        "[]",
        "{}",
        "\\ud800",
        "&#xD800;",
        "&#99999999999;",
        "Total",
        "src",
        "size",
        "a",
        "\xa0",
    ),
    *("0001-01-01", "9999-12-31 23:59:59-19", "01/02/03", "31 Foo 2020", "1700000000", "99:00:00"),
]
TRACES = [
    "id,src,dst,size,release,weight\nx,a,b,1500,0.5,2\ny,b,c,2 kB,3,1\n",
    "Log\nFrom;To;Size (MB);Date\n;;MB;\na;b;1,5;14/02/2024 10:00\nb;c;2;2024-02-01T10:00:00+01:00\n",
    '{"src": "a", "dst": "b", "size": 15, "release": 1700000000.5}\n{"src": 1, "dst": 2, "size": "1 GB"}\n',
    "4 2\n1 1500 2 0 1 2 2:1.0 3:6\n2 2000 1 3 1 0:0.5\n",
    "4 1\n1 3 1500 1 0 1 2:1.0\n",
    "1 2 180 1500\n2 3 900 1700\n",
    "2\n1 2 3 100 900 2\n2 3 3 100 80 2.5\n\nFirst line: count\n",
    "Nodes 4\nConnections 2\n0->1 id 1 start 0 size 9\n1->2 id 2 trigger 1 size 9\ntrigger id 1 oneshot\n",
    "0->1 start 0 size 9 send_done_trigger 1\n1->2 trigger 1 size 9\ntrigger id 1 barrier count 1\n",
    "id,src,dst,size,group,depends_on\nx,a,b,1,g,\ny,a,a,1,,x\nz,b,c,2,,g y\n",
    "HOST=a START=20240301100000.25 NBYTES=10 DEST=[192.0.2.1] TYPE=STOR\nHOST=a NBYTES=1 DEST=b TYPE=RETR\n",
    'src=a dst="b c" size=1 kB time=2024-03-01 10:00\n',
    "src,dst,size,x\na,b,1,2\nSummary\nflows,bytes\n1,1\n",
    '{"total": 1, "page": {"DATA": [{"src": "ftp://a/x", "dst": "b", "file": {"size": 1}, "group": []}]}}',
    "src,dst,size,release,group,deadline\na,b,1,20240214,g,20240215\na,b,0,20240216,,\n",
    "src,dst,size,release,deadline\na,b,1,23:50:00,0:10:00\na,b,2,00:00:05,1:00 AM\n",
]
TOPOLOGIES = [
    'graph [ directed 1 node [ id 0 label "a" lat 1.5 lon 2 ] node [ id 1 label "a" ]\n'
    "edge [ source 0 target 1 ] ]",
    '<?xml version="1.0" encoding="utf-8"?><graphml><key id="k" attr.name="label"/><graph><node id="0">'
    '<data key="k">a</data></node><node id="1"/><edge source="0" target="1"/></graph></graphml>',
    "to from speed\n1 2 5\n2 1 5\n",
    "1 2\n2 3\n",
]
CDFS = ["0 0\n100 50\n2000 100\n", "Size (kB);CDF\n1,5;0,5\n20;1\n", "6 1 0\n9 1 1\n"]
MATRICES = [
    "0 1\n2 0\n",
    "0 1 2 0\n0 3 4 0\n",
    ",a,b\na,0,1\nb,2,0\n",
    "a b\n0 1\n2 0",
    "src,dst,demand\na,b,1\n",
]


@st.composite
def damaged(draw, samples):
    """Random bytes alone would rarely get past the first line."""
    tokens = re.findall(r"\w+|\W", draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(tokens)))
        patch = draw(st.sampled_from(AWKWARD) | st.sampled_from(tokens) | st.text(max_size=4))
        tokens[at : at + draw(st.sampled_from([0, 1, 1, 2, 6]))] = [patch]
    return "".join(tokens).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


def files(samples):
    starts = st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"<", b'{"'])
    noise = st.builds(bytes.__add__, starts, st.binary(max_size=60))
    return st.integers(0, 9).flatmap(lambda choice: damaged(samples) if choice else noise)


by_field = st.dictionaries(st.sampled_from(FIELDS), st.sampled_from(["1", "2+3", "src", "", "9"]), max_size=3)
options = st.fixed_dictionaries({"skip_bad_rows": st.booleans()}) | st.fixed_dictionaries(
    {},
    optional={
        "format": st.sampled_from(["csv", "jsonl", "coflow", "coflow-weighted", "flows", "ns3", "htsim"]),
        "columns": by_field,
        "constants": by_field,
        "encoding": st.sampled_from(["cp932", "utf-16", "utf-7", "idna", "unicode_escape"]),
        "time_unit": st.sampled_from(["ns", "d", "excel"]),
        "decimal": st.sampled_from(["point", "comma"]),
    },
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


def attempt(read, path, data, *arguments):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        return read(path, *arguments)


@settings(fuzz, max_examples=3 * EXAMPLES)
@given(files(TRACES), options)
def test_traces(path, data, given_options):
    if trace := attempt(read_trace, path, data, ReadOptions(**given_options)):
        assert len({row.id for row in trace.rows}) == len(trace.rows) > 0
        assert trace.rows == sorted(trace.rows, key=lambda row: row.release)
        for row in trace.rows:
            assert check_name(row.src) != check_name(row.dst)
            assert 1 <= row.size <= 2**60
            assert 0 <= row.release <= 10**10
            assert 0 < row.weight < math.inf


@fuzz
@given(files(TOPOLOGIES))
def test_topologies(path, data):
    if topology := attempt(read_topology, path, data):
        assert parse_config(starter_config(topology.nodes)).nodes == topology.nodes


@fuzz
@given(files(CDFS))
def test_cdfs(path, data):
    if cdf := attempt(read_cdf, path, data):
        sizes = from_cdf(cdf.points)
        assert 1 <= sizes.at(0) <= sizes.at(0.5) <= sizes.at(1 - 2**-53) <= 2**60


@fuzz
@given(files(MATRICES))
def test_matrices(path, data):
    if matrix := attempt(read_matrix, path, data):
        assert sum(MatrixEnds(matrix.demands).shares.values()) == pytest.approx(2)
