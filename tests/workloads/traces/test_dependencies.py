import io
import json

import pytest

from controller.errors import InputError
from controller.workloads.dependencies import Countdown
from controller.workloads.traces.writing import write_csv

HEADER = "id,src,dst,size,group,depends_on\n"


def waits(trace):
    return {
        name: list(names) for name, names in zip(trace.ids, trace.depends_on_of_each(), strict=True) if names
    }


def freed_by(trace, *ids):
    """What is free at the start, and what each completion adds."""
    countdown = Countdown(trace.dependencies)
    steps = [countdown.free(), *(countdown.complete(list(trace.ids).index(name)) for name in ids)]
    return [" ".join(trace.ids[number] for number in step) for step in steps]


def test_a_transfer_waits_for_transfers_and_for_whole_groups(read):
    trace = read(HEADER + "last,a,b,1,,g z\nx,a,b,1,g,\ny,a,b,1,g,\nz,a,b,1,,x\n")
    assert freed_by(trace, "x", "z", "y") == ["x y", "z", "", "last"]
    assert "2 waiting for others" in trace.summary


def test_a_name_of_both_a_transfer_and_a_group_means_both(read):
    trace = read(HEADER + "g,a,b,1,,\nx,a,b,1,g,\ny,a,b,1,,g\n")
    assert freed_by(trace, "g", "x") == ["g x", "", "y"]


@pytest.mark.parametrize("cell", ["1 2", '"1,2"', "1;2", '"1, 2"', "\"['1', '2']\"", "1.0 2.0", " 1  2 1"])
def test_lists_as_people_and_pandas_write_them(read, cell):
    assert waits(read(f"src,dst,size,Depends On\na,b,1,\na,b,1,[]\na,b,1,{cell}\n")) == {"3": ["1", "2"]}


def test_json_lists_may_hold_numbers_and_names_with_spaces(read):
    rows = [{"id": "a b"}, {"id": 7, "depends_on": None}, {"id": "c", "depends_on": ["a b", 7]}]
    rows.append({"id": "d", "depends_on": "a b"})
    text = json.dumps([{"src": "a", "dst": "b", "size": 1, **row} for row in rows])
    assert waits(read(text)) == {"c": ["a b", "7"], "d": ["a b"]}


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("first,a,b,1,,\ny,a,b,1,,frist\n", "line 3: 'y' depends on 'frist', .*did you mean 'first'"),
        ("x,a,b,1,,x\n", "line 2: .*cycle: 'x' waits for 'x'$"),
        ("w,a,b,1,,y\nx,a,b,1,,y\ny,a,b,1,,x\n", "line 3: .*cycle: 'x' waits for 'y', which waits for 'x'$"),
        ("x,a,b,1,g,\ny,a,b,1,g,g\n", "line 3: .*cycle: 'y' waits for 'g', which waits for 'y'$"),
        (
            "".join(f"t{n},a,b,1,,t{(n + 1) % 5000}\n" for n in range(5000)),
            "'t6', which waits for 4,993 more",
        ),
    ],
    ids=["unknown", "itself", "two", "own group", "long"],
)
def test_a_cycle_or_an_unknown_name_is_refused_by_name(read, rows, complaint):
    with pytest.raises(InputError, match=complaint):
        read(HEADER + rows)
    assert read(HEADER + rows, constants={"depends_on": ""}).dependencies is None


def test_requests_may_name_what_only_the_daemon_knows(read):
    trace = read("src,dst,size,depends_on\na,b,1,earlier\na,b,1,1\n", as_requests=True)
    assert list(waits(trace).values()) == [["earlier"], [trace.ids[0]]]


def test_a_dropped_row_passes_its_dependencies_on(read):
    trace = read(HEADER + "x,a,b,1,,\nloop,a,a,1,,x\nempty,a,b,0,g,loop\ny,a,b,1,,g\n")
    assert freed_by(trace, "x") == ["x", "y"]
    assert waits(trace) == {"y": ["x"]}


def test_dependencies_follow_their_rows_through_sorting_and_writing(read):
    trace = read("id,src,dst,size,release,depends_on\n-late,a,b,1,9,\nearly,a,b,1,0,-late\n")
    assert freed_by(trace, "-late") == ["-late", "early"]
    write_csv(trace, written := io.StringIO())
    assert read(written.getvalue()) == trace


def test_many_that_wait_for_a_large_group_take_an_edge_each(read):
    rows = [f"m{n},a,b,1,g,\nw{n},a,b,1,,g\n" for n in range(2000)]
    assert sum(map(len, read(HEADER + "".join(rows)).dependencies.followers.values())) == 4000


def connections(*tails):
    return "".join(f"0->1 id {number} size 9 {tail}\n" for number, tail in enumerate(tails, 1))


@pytest.mark.parametrize(
    ("kind", "freed", "names"),
    [
        ("oneshot", ["1 2", "3 4", ""], {"3": ["1"], "4": ["1"]}),
        ("multishot", ["1 2", "3", "4"], {"3": ["1"], "4": ["2"]}),
        ("barrier count 2", ["1 2", "", "3 4"], {"3": ["1", "2"], "4": ["1", "2"]}),
    ],
)
def test_triggers_of_htsim_become_dependencies(read, kind, freed, names):
    text = connections("start 0 send_done_trigger 5", "start 0 recv_done_trigger 5", "trigger 5", "trigger 5")
    trace = read(f"{text}trigger id 5 {kind}\n")
    assert freed_by(trace, "2", "1") == freed
    assert waits(trace) == names


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (connections("start 0", "trigger 1"), "line 2: .*'trigger 1', which too few connections activate"),
        (connections("start 0 send_done_trigger 1", "trigger 1") + "trigger id 1 barrier count 2", "too few"),
        (
            connections("trigger 1 send_done_trigger 1"),
            "cycle: '1' waits for 'trigger 1', which waits for '1'",
        ),
        (connections("trigger 1") + "trigger id 1 barrier\n", "line 2: a trigger needs an id and a kind"),
    ],
)
def test_a_trigger_that_never_fires_is_refused(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)
