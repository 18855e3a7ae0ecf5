import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters import Circuit
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from tests.support.instances import Job, completions, crowd, grants, instances, loaded, numbered

ONE_PORT = dict.fromkeys("abcd", 1)


def first_plan(network, *jobs, lit=()):
    engine = loaded(network, numbered(*jobs), "gain")
    engine.observe(set(lit))
    return engine.plan(0).add, grants(engine)


def test_the_pair_that_serves_most_weight_beats_the_densest_transfer():
    jobs = Job("densest", "a", "b", 1), Job("x", "a", "c", 4), Job("y", "c", "a", 4)
    assert first_plan(Network(ONE_PORT, 10), *jobs)[1] == {"x": 4, "y": 4}


def test_both_directions_of_a_duplex_circuit_count():
    jobs = Job("alone", "a", "b", 10, 1.5), Job("out", "a", "c", 10), Job("back", "c", "a", 10)
    assert first_plan(Network(ONE_PORT, 10, duplex=True), *jobs)[1] == {"out": 10, "back": 10}
    assert first_plan(Network(ONE_PORT, 10), *jobs)[1] == {"alone": 10}


@pytest.mark.parametrize(("weight", "moved"), [(2.5, {"bc": 10}), (1.5, {"ab": 10, "cd": 10})])
def test_one_circuit_is_swapped_for_two_that_are_worth_more(weight, moved):
    jobs = Job("ab", "a", "b", 10), Job("bc", "b", "c", 10, weight), Job("cd", "c", "d", 10)
    assert first_plan(Network(ONE_PORT, 10), *jobs)[1] == moved


@pytest.mark.parametrize(
    ("dark_bytes", "lit_size", "rival_size", "switches"),
    [(0, 40, 20, True), (10, 40, 20, False), (10, 4000, 2000, True), (500, 4000, 2000, False)],
)
def test_a_lit_circuit_gives_way_only_when_the_delay_pays_off(dark_bytes, lit_size, rival_size, switches):
    jobs = Job("lit", "a", "b", lit_size), Job("rival", "a", "c", rival_size)
    added, _ = first_plan(Network(ONE_PORT, 10, dark_bytes), *jobs, lit=[Circuit("a", 0, "b", 0)])
    assert added == ([Circuit("a", 0, "c", 0)] if switches else [])


@pytest.mark.parametrize(("size", "added"), [(60, 0), (61, 1)])
def test_no_circuit_is_set_up_for_bytes_that_are_gone_before_it_lights(size, added):
    network = Network(dict.fromkeys("ab", 4), 10, 50)
    assert len(first_plan(network, Job("x", "a", "b", size), lit=[Circuit("a", 0, "b", 0)])[0]) == added


@given(instances(max_size=60), st.integers(0, 120), st.booleans(), st.sampled_from([5e-324, 1.0, 5e307]))
def test_every_transfer_finishes_for_any_delay_and_weight(instance, dark_bytes, duplex, scale):
    degrees, jobs = instance
    jobs = [job._replace(weight=scale * max(1, job.weight)) if job.arrival % 2 else job for job in jobs]
    engine = loaded(Network(degrees, 10, dark_bytes, duplex), jobs, "gain")
    assert completions(engine).keys() == {job.key for job in jobs}


@pytest.mark.parametrize(("dark_bytes", "at_most"), [(1, 0.95), (10, 0.85), (50, 0.7)])
def test_it_beats_hdf_the_more_the_longer_the_delay(dark_bytes, at_most):
    degrees, jobs = crowd(5, 12, 600, 15, last_release=30)

    def flow_time(policy):
        done = completions(loaded(Network(degrees, 10, dark_bytes), jobs, policy))
        return sum(done[job.key] - job.release for job in jobs)

    assert flow_time("gain") <= at_most * flow_time("hdf")


def test_a_reload_can_switch_to_gain():
    engine = loaded(Network(ONE_PORT, 10), numbered(Job("x", "a", "b", 25), Job("y", "a", "c", 30)))
    engine.plan(0)
    engine.credit()
    engine.reconfigure(engine.network, make_policy("gain", engine.network))
    assert completions(engine, 1) == {"x": 3, "y": 6}
