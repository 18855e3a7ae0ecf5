"""The exactly defined policies schedule as each release did. The others, and admission, do no worse."""

import pytest

from tests.compatibility import schedules
from tests.compatibility.recordings import RELEASES, read


def recorded_cases():
    for release in RELEASES:
        for case in dict.fromkeys(name.rpartition(": ")[0] for name in read(release, "schedules")):
            yield pytest.param(release, case, id=f"{release.name}-{case}")


@pytest.mark.parametrize(("release", "case"), list(recorded_cases()))
def test_each_policy_keeps_its_promise(release, case, tmp_path):
    recorded = {name: was for name, was in read(release, "schedules").items() if name.startswith(f"{case}: ")}
    today = schedules.simulate(release, case, tmp_path, [was["policy"] for was in recorded.values()])
    setbacks = {name: schedules.setbacks(was, today[name]) for name, was in recorded.items()}
    assert {name: figures for name, figures in setbacks.items() if figures} == {}


PLAIN = {"transfers": 9, "weighted_flow_time": 100.0, "completions": "ab", "lower_bound": 50.0}
BETTER = {"weighted_flow_time": 80.0, "completions": "cd"}
DEADLINES = {"policy": "hdf", "deadlines_admitted": 5, "deadlines_met": 5}


@pytest.mark.parametrize(
    ("was", "change", "setbacks"),
    [
        ({"policy": "static"}, BETTER, set(BETTER)),
        ({"policy": "hdf"}, {"lower_bound": 60.0, "new": 1}, set()),
        *(({"policy": policy}, BETTER, set()) for policy in ("gain", "mesh", "max-weight")),
        ({"policy": "mesh"}, {"weighted_flow_time": 101.0}, {"weighted_flow_time"}),
        ({"policy": "mesh"}, BETTER | {"transfers": 8}, {"transfers"}),
        ({"policy": "gain", "mean_group_time": 5.0}, BETTER | {"mean_group_time": 6.0}, {"mean_group_time"}),
        (DEADLINES, {"deadlines_admitted": 6, "deadlines_met": 6, "weighted_flow_time": 120.0}, set()),
        (DEADLINES, {"deadlines_admitted": 4, "deadlines_met": 4}, {"deadlines_admitted"}),
        (DEADLINES, {"deadlines_admitted": 7, "deadlines_met": 6}, {"deadlines_met"}),
    ],
)
def test_an_improvement_passes_unless_the_policy_is_exactly_defined(was, change, setbacks):
    assert schedules.setbacks(PLAIN | was, PLAIN | was | change).keys() == setbacks
