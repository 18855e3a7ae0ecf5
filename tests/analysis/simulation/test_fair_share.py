import io

import pytest

import lightloom
from controller.errors import InputError
from controller.workloads.options import ReadOptions
from controller.workloads.traces.reading import read_trace
from controller.workloads.traces.writing import write_csv

SMALL = [{"src": "a", "dst": "b", "size": 250, "producer": "many"}] * 800
LARGE = {"src": "a", "dst": "c", "size": 60_000}


def config(fair_share):
    return {
        "network": {"link_rate": 8000},
        "nodes": dict.fromkeys("abc", 1),
        "scheduler": {"fair_share": fair_share},
        "producers": {"lab": {"share": 3}, "*": {"share": 1}},
    }


@pytest.mark.parametrize("policy", ["hdf", "gain", "mesh"])
@pytest.mark.parametrize(
    ("fair_share", "producer", "seconds"), [(False, "lab", 260), (True, "lab", 80), (True, None, 120)]
)
def test_the_simulator_keeps_to_the_shares_of_the_config(policy, fair_share, producer, seconds):
    result = lightloom.simulate([*SMALL, {**LARGE, "producer": producer}], config(fair_share), policy=policy)
    assert result.flow_times[-1] == pytest.approx(seconds, rel=0.05)
    assert max(result.completions) == 260


def test_too_many_producers_are_refused():
    with pytest.raises(InputError, match="1,000 producers; fair share takes 999"):
        lightloom.simulate([{**LARGE, "producer": f"p{n}"} for n in range(1000)], config(True))


def test_the_column_is_written_back(tmp_path):
    (tmp_path / "in.csv").write_text("Src;Dst;Size;Producer\na;b;5;=lab\nb;a;7;\n")
    trace, text = read_trace(tmp_path / "in.csv", ReadOptions()), io.StringIO()
    write_csv(trace, text)
    assert [line.rpartition(",")[2] for line in text.getvalue().splitlines()] == ["producer", "'=lab", ""]
