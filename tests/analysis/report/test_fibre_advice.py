import random
from dataclasses import replace
from fractions import Fraction

import pytest

from controller.analysis.report.page import render
from controller.analysis.report.recorder import Recorder
from controller.analysis.simulation.feasibility import UnservedError
from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.analysis.studies.study import Study
from controller.analysis.studies.sweep import CHANNELS, DEGREE, SWITCHES, Sweep
from controller.errors import InputError
from tests.analysis.small_traces import rows_of
from tests.support.fabrics import wan


def on_a_line(degrees, middle=1, **settings):
    network = wan([("a", "b", 4, 10), ("b", "c", middle, 10), ("c", "d", 4, 10)], degrees, **settings)
    return Scenario(network.degrees, fabric=network.fabric)


def traffic():
    rng = random.Random(1)
    return rows_of(*((*rng.sample("abcd", 2), rng.randint(1, 3), tick * 1.4) for tick in range(200)))


def studied(rows, scenario, **options):
    study = Study(rows, scenario, ["hdf"], slots=True, **options)
    study.run([recorder := Recorder(study)])
    return study, recorder


@pytest.mark.parametrize(
    ("ports_of_d", "middle", "advice"), [(3, 1, "a channel between b and c"), (1, 4, "a port at node d")]
)
def test_the_report_names_the_addition_that_helps_more(ports_of_d, middle, advice):
    rows, degrees = traffic(), {"a": 3, "b": 3, "c": 3, "d": ports_of_d}
    assert f"add {advice} first" in render(*studied(rows, on_a_line(degrees, middle)), "trace")
    with_channel, with_port = (
        simulate(rows, each).summary.mean_flow_time
        for each in (on_a_line(degrees, middle + 1), on_a_line(degrees | {"d": ports_of_d + 1}, middle))
    )
    assert (with_channel < with_port) == ("channel" in advice)


@pytest.mark.parametrize("size", [10, 3000])
def test_a_fibre_counts_only_the_circuits_at_work(size):
    rows = rows_of(("a", "c", size), ("c", "d", 2 * size))
    study, recorder = studied(rows, on_a_line(dict.fromkeys("abcd", 2) | {"d": 1}))
    record = recorder.records[study.comparisons[0]]["hdf"]
    found = {fibre.a + fibre.b: (fibre.load, fibre.full_share) for fibre in record.fibres}
    for ends, figures in {"ab": (1 / 8, 0), "bc": (1 / 2, 1 / 2), "cd": (1 / 4, 0)}.items():
        assert found[ends] == pytest.approx(figures, abs=0.002)
    assert sum(each.waiting_share for each in (*record.fibres, *record.nodes)) == pytest.approx(1)


def test_sweeps_change_the_channels_the_switches_and_the_ports_of_a_fabric():
    def means(rows, scenario, setting, *values):
        study, _ = studied(rows, scenario, sweep=Sweep(setting, list(map(Fraction, values))))
        return [each.summaries[0].max_flow_time for each in study.comparisons]

    wide, triangle = rows_of(("a", "d", 4)), rows_of(("a", "b", 1), ("b", "c", 1), ("a", "c", 1))
    assert means(wide, on_a_line(4), CHANNELS, 1, 2, 8) == [4, 2, 1]
    assert means(wide, on_a_line(2, 4), DEGREE, 1, 4) == [4, 1]
    plain = Scenario(dict.fromkeys("abc", 2))
    assert means(triangle, plain, SWITCHES, 1, 2) == [1, 2]
    assert means(triangle, replace(plain, switches=2), DEGREE, 1, 2, 4) == [3, 2, 1]
    with pytest.raises(InputError, match=r"--channels needs a config with \[\[fibres"):
        means(triangle, plain, CHANNELS, 1)
    with pytest.raises(InputError, match="--switches gives parallel switches"):
        means(wide, on_a_line(4), SWITCHES, 2)


def test_a_trace_beyond_reach_is_refused_with_the_distance_unless_it_is_relayed():
    rows, scenario = rows_of(("a", "d", 1)), on_a_line(2, max_km=25)
    with pytest.raises(UnservedError, match="shortest route is 30 km, and max_km is 25"):
        simulate(rows, scenario)
    assert simulate(rows, scenario, "mesh").summary.mean_hops > 1
