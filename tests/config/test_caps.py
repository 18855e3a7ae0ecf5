import math
import pickle
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.config import parse_config
from controller.errors import InputError
from tests.support.daemon import toml


def cap_of(*tables):
    caps = [{"node": "a", "rate": "800bps", "zone": "UTC", **table} for table in tables]
    caps = [{key: value for key, value in table.items() if value is not None} for table in caps]
    return parse_config(toml({"nodes": {"a": 1, "b": 1}, "caps": caps})).caps["a"]


def at(moment):
    return datetime.fromisoformat(moment).timestamp()


def rate(cap, moment):
    return cap.span(at(moment)).bytes_per_second


@pytest.mark.parametrize(
    "zone", ["America/Denver", "Europe/Berlin", "Australia/Lord_Howe", "Africa/Casablanca"]
)
@pytest.mark.parametrize(("start", "end"), [("08:00", "18:00"), ("02:15", "02:45"), ("22:00", "01:30")])
def test_a_cap_holds_exactly_while_the_zones_clocks_show_its_hours_all_year(zone, start, end):
    cap, clocks = cap_of({"hours": f"{start}-{end}", "zone": zone, "days": ["sat", "sun"]}), ZoneInfo(zone)
    for moment in range(int(at("2027-01-01T00:00Z")), int(at("2028-01-01T00:00Z")), 900):
        local = datetime.fromtimestamp(moment, clocks)
        if local.weekday() in (0, 5, 6):
            shown, day = f"{local:%H:%M}", local.weekday()
            holds = day > 0 and start <= shown < end
            if end < start:
                holds = (day > 0 and shown >= start) or (day != 5 and shown < end)
            span = cap.span(moment)
            assert span.start <= moment < span.end
            assert span.bytes_per_second == (100 if holds else math.inf), local


def test_a_night_is_an_hour_shorter_in_spring_and_longer_in_autumn():
    cap = cap_of({"hours": "22:00-06:00", "zone": "America/Denver"})
    for evening, hours in (("2027-03-13T22:00-07:00", 7), ("2027-11-06T22:00-06:00", 9)):
        assert cap.changes_at(at(evening)) - at(evening) == hours * 3600


def test_without_a_zone_it_is_the_hosts(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XYZ-9")
        time.tzset()
        cap = cap_of({"hours": "08:00-09:00", "zone": None})
        found = rate(cap, "2091-05-05T08:30+09:00"), rate(cap, "2091-05-05T08:30Z")
    time.tzset()
    assert found == (100, math.inf)


def test_the_lowest_of_a_nodes_caps_counts():
    cap = cap_of({"rate": "8kbps"}, {"hours": "08:00-18:00"}, {"rate": "0", "days": "sun"})
    moments = "2027-01-04T07:59Z", "2027-01-04T08:00Z", "2027-01-03T12:00Z"
    assert [rate(cap, each) for each in moments] == [1000, 100, 0]
    assert cap.levels == {1000, 100, 0}
    assert pickle.loads(pickle.dumps(cap)) == cap


@pytest.mark.parametrize(
    "spelled",
    [
        {"hours": "8-18"},
        {"hours": " 8:00 \N{EN DASH} 18:00 "},
        {"hours": "8am to 6 PM"},
        {"hours": "0800-1800"},
        {"hours": "8.00-18.00"},
        {"days": "Monday-FRI"},
        {"days": "mon, tue, wed, thu, fri"},
        {"zone": "america/new york"},
    ],
)
def test_other_spellings_read_alike(spelled):
    plain = {"hours": "08:00-18:00", "days": ["mon-fri"], "zone": "America/New_York"}
    assert cap_of(plain | spelled) == cap_of(plain)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"node": "aa"}, r"caps\[1\].node: 'aa' is no node; did you mean 'a'"),
        ({"rate": None}, r"caps\[1\] needs a node and a rate"),
        ({"rate": "-1"}, r"caps\[1\].rate"),
        ({"rate": "1bps"}, "less than one byte a tick"),
        ({"hours": "08:00"}, "not two times of day"),
        ({"hours": 8}, "not two times of day"),
        ({"hours": "08:00-25:00"}, "'25:00' is no time of day"),
        ({"hours": "08:00-08:00"}, "could mean no time or all day"),
        ({"hours": "8-6pm"}, "ambiguous"),
        ({"days": []}, "not a list of days"),
        ({"days": [1]}, "not a list of days"),
        ({"days": ["mnday"]}, "did you mean 'monday'"),
        ({"zone": "America/Denvr"}, "did you mean 'America/Denver'"),
        ({"zone": "../../etc/passwd"}, "not a time zone"),
        ({"hour": "8-9"}, "did you mean 'hours'"),
    ],
)
def test_a_bad_cap_is_refused_with_its_place(table, message):
    with pytest.raises(InputError, match=message):
        cap_of(table)


def test_a_node_has_a_bounded_number_of_caps():
    with pytest.raises(InputError, match=r"caps\[51\]: a node may have at most 50"):
        cap_of(*[{}] * 51)
