"""The simulator's round trips."""

from dataclasses import replace
from fractions import Fraction

import pytest

from controller.analysis.simulation.scenario import Scenario
from controller.analysis.simulation.simulator import simulate
from controller.config import parse_config
from controller.workloads.trace import Row

NEAR = Scenario({"a": 1, "b": 1}, link_bits_per_second=Fraction(8000))


def row(size, src="a", dst="b"):
    return Row(id=f"{src}{dst}", src=src, dst=dst, size=size, release=0.0, weight=1.0)


@pytest.mark.parametrize(("size", "flow_time"), [(920, 1.04), (921, 2.04), (1920, 2.04)])
def test_a_circuit_loses_one_round_trip_and_the_last_byte_takes_half_of_one(size, flow_time):
    summary = simulate([row(size)], replace(NEAR, round_trip=Fraction(8, 100))).summary
    assert summary.mean_flow_time == summary.makespan == pytest.approx(flow_time)


def test_distance_is_that_of_the_shortest_fibres_or_else_of_the_great_circle():
    config = parse_config("""
        network = { round_trip = "distance" }
        switches = { a = {}, b = {}, c = {} }
        fibres = [
            { a = "a", b = "b", channels = 1, km = 1000 },
            { a = "b", b = "c", channels = 1, km = 2000 },
            { a = "a", b = "c", channels = 1, km = 4000 },
        ]
        [nodes]
        a = { degree = 1, latitude = 0, longitude = 0 }
        b = 1
        c = 1
        d = { degree = 1, switches = ["a"], latitude = 0, longitude = 90 }
    """)
    scenario = Scenario.from_config(config)
    assert scenario.flight_seconds("c", "a") == pytest.approx(0.015)
    assert scenario.flight_seconds("a", "d") == pytest.approx(0.05, abs=1e-4)
    assert simulate([row(1, "a", "c"), row(1, "b", "d")], scenario).flow_times[0] == pytest.approx(1.015)


def test_movers_are_given_a_round_trip_of_notice_which_the_daemon_counts_as_dark():
    text = 'nodes = { a = 1, b = 1 }\nnetwork = { round_trip = "80ms", link_rate = "8kbps" }\n'
    reported = parse_config(text + 'scheduler = { progress = "reported" }')
    assert (parse_config(text).engine_network().dark_bytes, reported.engine_network().dark_bytes) == (0, 80)
    assert Scenario.from_config(reported).network.dark_bytes == 80
