"""Circuits on parallel switches and over fibres, case by case."""

from dataclasses import replace
from itertools import pairwise

import pytest

from adapters.circuit import Circuit
from controller.core.fabric.cabling import Fabric, OutOfUse, Route
from controller.core.fabric.network import Network
from tests.support.checker import Checker, ViolationError
from tests.support.fabrics import parallel, wan
from tests.support.instances import Job, arrivals, completions, grants, loaded, numbered, promise, submit

LINE = [("a", "b", 1, 100), ("b", "c", 1, 100), ("c", "d", 1, 100)]
RING = [*LINE, ("d", "a", 1, 100)]


def by_density(*pairs, size=1):
    return numbered(*(Job(pair, *pair, size, 100.0 - place) for place, pair in enumerate(pairs)))


def planned(network, jobs, policy="hdf"):
    engine = loaded(network, jobs, policy)
    engine.plan(0, 0)
    return engine


def ways(engine):
    return {circuit.a + circuit.b: "".join(route.via) for circuit, route in engine.routes().items()}


def reason(engine, key):
    return engine.situation(key, {}, None).reason


def test_a_triangle_does_not_fit_on_two_switches():
    engine = planned(parallel(dict.fromkeys("abc", 2), 2), by_density("ab", "bc", "ac"))
    assert grants(engine).keys() == {"ab", "bc"}
    assert reason(engine, "ac") == "no switch on which both a and c have a free port"


def test_new_circuits_change_switches_to_make_room():
    # Taking the first switch with room would leave c a port on one switch, and d on the other.
    jobs = by_density("ab", "bc", "de", "cd", "ef", "af")
    assert len(grants(planned(parallel(dict.fromkeys("abcdef", 2), 2), jobs))) == 6


def test_the_denser_transfer_gets_the_only_channel_and_the_other_is_told_which_fibre_is_full():
    engine = planned(wan(LINE), by_density("bc", "ad"))
    assert grants(engine).keys() == {"bc"}
    assert reason(engine, "ad") == "no free channel between b and c, and no way round"


@pytest.mark.parametrize(("max_km", "found"), [(None, "adcb"), (300, "adcb"), (299.999, None)])
def test_a_circuit_goes_round_a_full_fibre_within_max_km(max_km, found):
    engine = planned(wan(RING, max_km=max_km), by_density("ab", size=2))
    assert {"".join(route.via) for route in engine.routes().values()} == {"ab", found} - {None}


def test_a_route_of_more_fibres_is_found_if_only_it_is_short_enough():
    fibres = [("s", "m", 1, 50), ("s", "x", 1, 1), ("x", "m", 1, 1), ("m", "t", 1, 1)]
    fibres += [("m", "y", 1, 20), ("y", "t", 1, 20)]
    for ends in ("st", "ts"):
        renamed = [
            (*({"s": ends[0], "t": ends[1]}.get(site, site) for site in each[:2]), *each[2:])
            for each in fibres
        ]
        engine = planned(wan(renamed, max_km=60), by_density("m" + ends[1], "st"))
        assert sorted(ways(engine)["st"]) == sorted("sxmyt")


@pytest.mark.parametrize("wavelengths", [False, True])
def test_a_wavelength_must_be_the_same_along_the_route(wavelengths):
    engine = loaded(
        wan([("a", "b", 2), ("b", "c", 2)], wavelengths=wavelengths), by_density("ab", "bc", "ac")
    )
    lit = {Circuit("a", 0, "b", 0): Route(("a", "b"), (0,)), Circuit("b", 1, "c", 0): Route(("b", "c"), (1,))}
    engine.observe(set(lit), lit)
    plan = engine.plan(0, 0)
    assert (plan.remove, plan.routes) == ([], [] if wavelengths else [Route(("a", "b", "c"), (1, 0))])
    assert not wavelengths or reason(engine, "ac").startswith("no free channel between a and c: none is")


@pytest.mark.parametrize("wavelengths", [False, True])
def test_one_pair_can_take_every_channel(wavelengths):
    network = wan([("a", "b", 200), ("b", "c", 130)], degree=200, wavelengths=wavelengths)
    engine = planned(network, [Job("t", "a", "c", 1000)])
    assert grants(engine) == {"t": 130}
    assert {route.channels for route in engine.routes().values()} == {(number,) * 2 for number in range(130)}


def test_a_new_circuit_goes_round_a_lit_one_that_has_work_and_displaces_it_only_if_it_must():
    for fibres, kept in (RING, {"bc": "bc", "ac": "adc"}), (LINE, {"ac": "abc"}):
        engine = planned(wan(fibres), [Job("bc", "b", "c", 9)])
        engine.credit()
        submit(engine, Job("ac", "a", "c", 1, 1.0, 1, 1))
        engine.plan(1, 1)
        assert ways(engine) == kept


def test_a_pair_beyond_reach_is_refused_with_the_reason_or_relayed():
    network, job = wan(LINE, max_km=250), Job("t", "a", "d", 1)
    why = "their shortest route is 300 km, and max_km is 250"
    assert loaded(network, []).obstacle("a", "d") == f"a and d are out of each other's reach: {why}"
    assert completions(loaded(network, [job], "mesh")) == {"t": 1}
    assert loaded(replace(network, max_hops=1), [], "mesh").obstacle("a", "d").endswith(why)
    apart = Network({"a": 1, "b": 1}, fabric=Fabric(("x", "y"), {"a": ("x",), "b": ("y",)}))
    assert "they share no switch" in loaded(apart, []).obstacle("a", "b")


def test_mesh_refuses_a_path_whose_circuits_would_need_the_same_channel():
    # The only relay is on a spur, which the bytes would have to cross twice.
    fibres = [("a", "hub", 1, 100), ("hub", "b", 1, 100), ("hub", "r", 1, 10)]
    degrees = {"a": 1, "b": 1, "r": 2}
    assert loaded(wan(fibres, degrees, max_km=150), [], "mesh").obstacle("a", "b")
    wider = wan([*fibres[:2], ("hub", "r", 2, 10)], degrees, max_km=150)
    assert completions(loaded(wider, [Job("t", "a", "b", 1)], "mesh")) == {"t": 1}


def test_static_connects_a_wan_that_has_just_enough_channels():
    sites = [f"s{number}" for number in range(9)]
    network = wan([(a, b, 1) for a, b in pairwise(sites)])
    assert completions(loaded(network, [Job("t", "s0", "s8", 1)], "static")) == {"t": 1}


def test_a_new_fibre_frees_the_transfers_that_were_out_of_reach_and_keeps_what_is_lit():
    engine = planned(wan(LINE, max_km=150), by_density("bc", "ad", size=2))
    engine.credit()
    engine.reconfigure(wan(RING, max_km=150))
    plan = engine.plan(1, 1)
    assert (plan.remove, plan.routes) == ([], [Route(("a", "d"), (0,))])


@pytest.mark.parametrize(
    "parts",
    [
        OutOfUse(switches=frozenset("b")),
        OutOfUse(fibres=frozenset([("a", "b")])),
        OutOfUse(channels=frozenset([(("b", "c"), 0)])),
    ],
)
def test_what_is_out_of_use_carries_nothing_at_once_and_is_used_again_when_it_is_back(parts):
    engine = planned(wan(RING), [Job("t", "a", "c", 100)])
    engine.set_out_of_use(parts)
    assert grants(engine) == {"t": 1}
    engine.credit()
    assert len(engine.plan(1, 1).remove) == 1
    assert ways(engine) == {"ac": "adc"}
    engine.credit()
    engine.set_out_of_use(OutOfUse())
    assert engine.plan(2, 2).routes == [Route(("a", "b", "c"), (0, 0))]


def test_the_status_says_what_is_out_of_use():
    engine = loaded(wan(LINE), by_density("ab", "ac"))
    engine.set_out_of_use(OutOfUse(switches=frozenset("b")))
    engine.plan(0, 0)
    assert reason(engine, "ab") == "node b has no port left: switch b is out of use"
    assert reason(engine, "ac") == "no route between a and c that is in use"


@pytest.mark.parametrize(
    "route",
    [
        None,
        Route(("a", "c"), (0,)),
        Route(("b", "c"), (0,)),
        Route(("a", "d", "c"), (0, 1)),
        Route(("a", "b", "c"), (0, 0)),
        Route((), ()),
    ],
)
def test_a_circuit_found_on_a_route_that_cannot_be_is_removed(route):
    engine, good, bad = loaded(wan(RING), []), Circuit("a", 0, "b", 0), Circuit("a", 1, "c", 0)
    engine.observe({good, bad}, {good: Route(("a", "b"), (0,))} | ({bad: route} if route else {}))
    assert engine.plan(0, 0).remove == [bad]


def test_a_circuit_that_has_changed_its_route_is_dark_again():
    engine = loaded(wan(RING, 1, 10, 20), [Job("t", "a", "c", 20)])
    circuit = Circuit("a", 0, "c", 0)
    engine.observe({circuit}, {circuit: Route(("a", "b", "c"), (0, 0))})
    engine.plan(0, 0)
    engine.observe({circuit}, {circuit: Route(("a", "d", "c"), (0, 0))})
    assert not grants(engine)
    engine.credit()
    assert completions(engine, 1) == {"t": 4}


def test_deadlines_book_channels_and_move_when_a_fibre_fails():
    line = loaded(wan(LINE), [])
    assert promise(line, 5, Job("first", "a", "c", 5))
    assert line.earliest(arrivals(line, Job("second", "b", "d", 5)), 0) == 10

    ring = loaded(wan(RING), [Job("flood", "c", "d", 100, 1e9, 0, 1)])
    assert promise(ring, 5, Job("t", "a", "b", 5))
    ring.set_out_of_use(OutOfUse(fibres=frozenset([("a", "b")])))
    assert completions(ring)["t"] == 5
    assert not ring.late()


@pytest.mark.parametrize(
    ("route", "complaint"),
    [
        (Route(("b", "c"), (0,)), "not cabled"),
        (Route(("a", "b", "c"), (0, 0)), "shares a channel"),
        (Route(("a", "b", "c"), (1, 0)), "changes its wavelength"),
        (Route(("a", "b", "c"), (2, 2)), "channel that is not there"),
        (Route(("a", "c"), (0,)), "fibre that is not there"),
        (Route(("a", "d", "c"), (0, 0)), "longer than max_km"),
        (Route(("a", "b", "c"), (1, 1)), "out of use"),
    ],
)
def test_the_checker_catches_planted_faults(route, complaint):
    fibres = [("a", "b", 2, 1), ("b", "c", 2, 1), ("c", "d", 2, 5), ("a", "d", 2, 5)]
    checker = Checker.of(wan(fibres, wavelengths=True, max_km=9))
    checker.cabling.take_out_of_use(OutOfUse(fibres=frozenset([("b", "c")])))
    checker.switch(0, add=[Circuit("a", 0, "b", 0)], routes=[Route(("a", "b"), (0,))])

    def tick():
        checker.switch(1, add=[Circuit("a", 1, "c", 0)], routes=[route])
        checker.carry(1, {}, {})

    with pytest.raises(ViolationError, match=complaint):
        tick()
