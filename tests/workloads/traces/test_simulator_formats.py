import pytest

from controller.errors import InputError
from controller.workloads.trace import Row

COFLOWS = "4 2\n1 1500 3 0 1 2 2 2:1.0 3:6\n2 2000 1 3 1 0:0.5\n"


def test_a_reducers_bytes_are_split_evenly_and_none_is_lost(read):
    trace = read(COFLOWS)
    assert trace.rows == [
        Row("1-1", "0", "2", 333_334, 1.5),
        Row("1-2", "1", "2", 333_333, 1.5),
        *(Row(f"1-{4 + mapper}", str(mapper), "3", 2_000_000, 1.5) for mapper in range(3)),
        Row("2-1", "3", "0", 500_000, 2.0),
    ]
    assert trace.notices == ["dropped 1 transfer with src = dst"]


def test_the_weight_column_is_detected(read):
    assert read("4 1\n1 3 1500 1 0 1 2:1.0\n").rows == [Row("1-1", "0", "2", 10**6, 1.5, 3.0)]


def test_a_line_that_fits_both_layouts_is_pointed_out(read):
    both = "9 1\n1 3 2 1 0 1 2:1.0\n"
    assert "--format coflow-weighted" in read(both).notices[0]
    assert read(both, format="coflow-weighted").rows == [Row("1-1", "0", "2", 10**6, 0.002, 3.0)]


def test_first_counts_coflows(read):
    assert read(COFLOWS, first=1).rows == read(COFLOWS).rows[:5]


def test_a_cut_file_is_pointed_out(read):
    assert "promises 3 coflows; 2 follow" in read(COFLOWS.replace("4 2", "4 3")).notices[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("3 5 1 0 2 1:1", r"column 7 \(reducer\): the line ends too early"),
        ("3 5 1 0 1 1:1 2:1", "column 7: more than the 1 reducer"),
        ("3 soon 1 0 1 1:1", r"column 2 \(arrival\)"),
        ("3 5 1 x 1 1:1", r"column 4 \(mapper\)"),
        ("2 5 1 0 1 1:1", "column 1 .* also on line 3"),
    ],
)
def test_a_bad_coflow_is_named(read, line, message):
    with pytest.raises(InputError, match=f"line 4, {message}"):
        read(COFLOWS + line)


def test_a_small_file_that_makes_too_many_transfers_is_refused_before_it_does(read):
    with pytest.raises(InputError, match="makes 25,000,000 transfers"):
        read(f"2 1\n1 0 5000 {'0 ' * 5000}5000 {'1:1 ' * 5000}")


def test_flow_lists_count_nanoseconds_unless_they_have_decimals(read):
    assert read("1 2 180 1500\n").rows == [Row("1", "1", "2", 180, 1.5e-6)]
    assert read("1 2 180 3\n1\t2\t180\t3.5").rows[0].release == 3
    assert read("1 2 180 1500\n", time_unit="us").rows[0].release == 0.0015
    assert read("# src dst bytes start\n1 2 180 1500\n").rows[0].release == 1.5e-6


def test_a_bad_flow_is_named(read):
    with pytest.raises(InputError, match="line 2: a flow needs four values"):
        read("1 2 180 1500\n1 2 180\n")


NS3 = "2\n1 0 3 100 4000 2\n2 0 3 100 6000 2.25\n"
HTSIM = "Nodes 3\nConnections 2\n1->0 start 2000000000000 size 4000\n2->0 size 6000 start 2250000000000\n"
NUMBERED = {"src": "1", "dst": "2", "size": "4", "release": "5"}


@pytest.mark.parametrize(
    ("content", "options", "taken_for"),
    [
        (NS3, {}, "an ns-3 flow list (src, dst, size, release from columns 1, 2, 5, 6;"),
        (NS3.replace(" 100", ""), {}, "an ns-3 flow list (src, dst, size, release from columns 1, 2, 4, 5;"),
        (NS3 + "\nFirst line: the number of flows\nsrc dst pg port size start\n", {}, "releases in s"),
        (HTSIM, {}, "releases in ps"),
        (HTSIM.replace("000000 ", " ").replace("000000\n", "\n"), {"time_unit": "us"}, "releases in us"),
        ("1 0 5 4000 2\n2 0 5 6000 2.25\n", {"columns": NUMBERED}, "no header"),
        ("2\n1 0 3 4000 2\n2 0 3 6000 2.25\n\nsrc dst prio size start\n", {"columns": NUMBERED}, "no header"),
    ],
)
def test_the_flows_of_packet_simulators(read, content, options, taken_for):
    trace = read(content, **options)
    assert trace.rows == [Row("1", "1", "0", 4000, 2), Row("2", "2", "0", 6000, 2.25)]
    assert taken_for in trace.summary
    assert trace.summary.endswith("2 transfers, 3 nodes, 10 kB")


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("5" + NS3[1:], "line 1 promises 5 flows; 2 follow"),
        ("1" + NS3[1:], "only the first 1 are read"),
        (HTSIM.replace("Connections 2", "Connections 5"), "line 2 promises 5 connections; 2 follow"),
        (HTSIM.replace("Nodes 3", "Nodes 2"), "line 1 promises 2 nodes, but there is a node 2"),
        ("# flows: 5\nsrc,dst,size\na,b,1\na,c,1\n", "line 1 promises 5 rows; 2 follow"),
        ("5\nsrc,dst,size\na,b,1\n,,\na,c,1\n", "line 1 promises 5 rows; 2 follow"),
    ],
)
def test_a_stated_count_is_checked(read, content, notice):
    assert any(notice in each for each in read(content).notices)


def test_six_numbers_that_are_not_ns3s_are_not_guessed_at(read):
    with pytest.raises(InputError, match="line 2: this looks like src dst priority packets start end"):
        read("1\n0 1 3 900 1.5 8.0\n")
