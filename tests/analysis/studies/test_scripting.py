import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import lightloom
from controller.cli.app import build_app
from controller.workloads.trace import Row

COLUMNS = {"src": ["a", "a"], "dst": ["b", "c"], "size": [1, 4], "release": [1.0, 0.0]}
TUPLES = list(zip(*COLUMNS.values(), strict=True))


def test_the_summary_is_one_result_of_the_command(tmp_path):
    trace, config = tmp_path / "trace.csv", tmp_path / "lightloom.toml"
    trace.write_text("src,dst,size\na,b,3GB\nb,c,1GB\n")
    config.write_text(
        '[nodes]\na=1\nb=1\nc=1\n[scheduler]\npolicy="fifo"\n[network]\nreconfig_delay="0.1s"\n'
    )
    printed = CliRunner().invoke(
        build_app(), ["simulate", str(trace), "-c", str(config), "--speed", "2", "--json"]
    )
    assert [lightloom.simulate(str(trace), config, speed=2).summary] == json.loads(printed.stdout)["results"]


@pytest.mark.parametrize(
    "trace",
    [
        COLUMNS,
        {name: np.array(cells) for name, cells in COLUMNS.items()},
        TUPLES,
        [dict(zip(COLUMNS, cells, strict=True)) for cells in TUPLES],
        [lightloom.Submission(*cells[:3], release=cells[3]) for cells in TUPLES],
        [Row(str(number), *cells) for number, cells in enumerate(TUPLES, 1)],
        np.array(TUPLES, [("src", "U1"), ("dst", "U1"), ("size", "f8"), ("release", "f4")]),
    ],
)
def test_rows_of_any_shape_give_arrays_in_their_own_order(trace):
    result = lightloom.simulate(trace, slots=True)
    assert (result.ids.tolist(), result.flow_times.tolist(), result.completions.tolist()) == (
        ["1", "2"],
        [1, 5],
        [2, 5],
    )


def test_pandas_gives_a_trace_and_takes_the_results():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({**COLUMNS, "id": [7, 8], "depends_on": [8, None], "weight": [None, 2]})
    frame["release"] = pandas.Timestamp("2024-03-01") + pandas.to_timedelta(frame["release"], "s")
    result = lightloom.simulate(frame, {"nodes": dict.fromkeys("abc", np.int64(1))}, slots=True)
    assert frame.assign(done=result.completions).set_index("id").done.to_dict() == {7: 5, 8: 4}
    assert pandas.DataFrame(result.circuits).to_dict("records") == [
        {"a": "a", "b": "c", "set_up": 0, "lit": 0, "torn_down": 4},
        {"a": "a", "b": "b", "set_up": 4, "lit": 4, "torn_down": 5},
    ]


def test_a_dropped_row_is_warned_of():
    with pytest.warns(UserWarning, match="dropped 1 transfer with src = dst"):
        assert lightloom.simulate([("a", "a", 1), ("a", "b", 1)]).ids.tolist() == ["2"]


@pytest.mark.parametrize(
    ("trace", "settings", "complaint"),
    [
        ([], {}, "no transfers"),
        ([("a", "b", 1), ("a", "b", -1)], {}, "line 2, .*size"),
        ({"src": ["a"], "dst": ["b", "c"], "size": [1]}, {}, "differ in length: src 1, dst 2"),
        (["abc"], {}, "row 1 is neither"),
        (TUPLES, {"degre": 2}, "unknown setting 'degre'; did you mean 'degree'"),
        (TUPLES, {"tick": "soon"}, "tick: "),
        (TUPLES, {"slots": True, "tick": 1}, "not both"),
        (TUPLES, {"policy": "hfd"}, "did you mean 'hdf'"),
        (TUPLES, {"policy": len}, "a lightloom.Ranking"),
        (TUPLES, {"config": {"nodes": {"a": 1, "b": 1}}}, "'c' is not in the config"),
    ],
)
def test_bad_input_is_a_value_error_that_names_the_cause(trace, settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        lightloom.simulate(trace, **settings)


def test_importing_the_package_loads_neither_numpy_nor_the_engine():
    script = "import lightloom, sys; lightloom.Ranking(len); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "cloudpickle", "controller.core.engine"} & set(loaded)
