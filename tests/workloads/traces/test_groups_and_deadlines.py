import io
import math

import pytest

from controller.errors import InputError
from controller.workloads.trace import NO_GROUP
from controller.workloads.traces.writing import write_csv

TABLE = (
    "src,dst,size,release,group,deadline\na,b,1,9,=late,20\na,a,1,0,loop,1\na,b,2,3,,\nb,c,3,5,run 7,7.5\n"
)
JSON = """{"src": "a", "dst": "b", "size": 1, "release": 9, "group": "=late", "deadline": 20}
{"src": "a", "dst": "b", "size": 2, "release": 3, "group": null, "id": "3"}
{"src": "b", "dst": "c", "size": 3, "release": 5, "group": "run 7", "deadline": 7.5, "id": "4"}"""


def groups(trace):
    return [None if number == NO_GROUP else trace.group_names[number] for number in trace.group]


@pytest.mark.parametrize("content", [TABLE, JSON], ids=["table", "json"])
def test_both_stay_with_their_rows_when_these_are_sorted_or_dropped(read, content):
    trace = read(content)
    assert trace.size.tolist() == [2, 3, 1]
    assert groups(trace) == [None, "run 7", "=late"]
    assert trace.deadline.tolist() == [math.inf, 7.5, 20]
    assert trace.summary.endswith("2 groups")


def test_both_are_written_and_read_back(read):
    trace, file = read(TABLE), io.StringIO()
    write_csv(trace, file)
    assert file.getvalue().splitlines()[::3] == [
        "id,src,dst,size,release,weight,group,deadline",
        "1,a,b,1,9,1,'=late,20",
    ]
    assert read(file.getvalue()) == trace


def test_a_trace_need_have_neither(read):
    trace = read("src,dst,size,group,deadline\na,b,1,,\n")
    assert (trace.group, trace.deadline) == (None, None)


def test_a_coflow_is_a_group(read):
    trace = read("4 3\n8 2000 1 3 1 0:1\n5 0 1 1 1 1:1\n6 1500 2 0 1 1 2:4\n")
    assert groups(trace) == ["6", "6", "8"]


@pytest.mark.parametrize(
    ("release", "deadline"),
    [
        ("2025-03-01 12:00", "2025-03-01T13:30:00+00:00"),
        ("1740830400000", "1740835800000"),
        ("1740830400", "2025-03-01 13:30"),
        ("23:00:00", "00:30:00"),
        ("0", "90 min"),
    ],
)
def test_a_deadline_counts_from_the_same_time_zero_as_the_releases(read, release, deadline):
    assert read(f"src,dst,size,release,deadline\na,b,1,{release},{deadline}\n").deadline.tolist() == [5400]


@pytest.mark.parametrize(
    ("deadline", "message"),
    [("soon", "line 2, column 5 .*'soon'"), ("60", "does not count like the releases")],
)
def test_a_bad_deadline_stops_only_those_who_use_it(read, deadline, message):
    trace = read(f"src,dst,size,release,deadline\na,b,1,2025-03-01,{deadline}\n")
    assert len(trace) == 1
    with pytest.raises(InputError, match=message):
        trace.deadline.tolist()
