import pytest

import lightloom
from controller.core.policies import POLICY_NAMES
from controller.errors import InputError

HOUR = 3600


def flow_time(tmp_path, release, policy="hdf", **cap):
    trace = tmp_path / "trace.csv"
    trace.write_text(f"id,src,dst,size,release\nx,a,b,100000,{release}\n")
    caps = [{"node": "b", "zone": "America/Denver", **cap}]
    config = {"nodes": {"a": 1, "b": 1}, "network": {"link_rate": 8000}, "caps": caps}
    return lightloom.simulate(trace, config, policy=policy).flow_times[0]


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_every_policy_keeps_to_a_cap(tmp_path, policy):
    assert flow_time(tmp_path, 0, policy, rate=2000) == 400


@pytest.mark.parametrize("policy", ["hdf", "mesh", "rotor"])
def test_a_trace_without_dates_begins_on_monday_and_sleeps_through_closed_days(tmp_path, policy):
    assert flow_time(tmp_path, 0, policy, rate=0, days=["mon-fri"]) == 120 * HOUR + 100


@pytest.mark.parametrize(
    ("evening", "hours"), [("2027-03-13T22:00:00-07:00", 7), ("2027-11-06T22:00:00-06:00", 9)]
)
def test_a_trace_with_dates_meets_the_change_of_daylight_saving_time(tmp_path, evening, hours):
    assert flow_time(tmp_path, evening, rate=0, hours="22:00-06:00") == hours * HOUR + 100


def test_a_node_that_is_always_closed_is_refused(tmp_path):
    with pytest.raises(InputError, match="'x' can never run: caps always close 'b'"):
        flow_time(tmp_path, 0, rate=0)
