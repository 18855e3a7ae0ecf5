import pytest

from adapters import Circuit
from controller.core.engine import Engine
from controller.core.fabric.network import Network
from controller.core.policies.catalogue import make_policy
from controller.core.policies.walks import Walk
from controller.core.transfers.holds import Cause
from tests.support.instances import Job, completions, grants, loaded, numbered, submit

ONE_PORT = dict.fromkeys("abcd", 1)
TWO_PORTS = dict.fromkeys("abcd", 2)


def reason(engine, key, closed=None):
    return engine.situation(key, closed or {}, None).reason


def test_density_goes_by_the_original_size_and_srpt_by_what_is_left():
    jobs = numbered(Job("long", "a", "b", 5), Job("short", "a", "c", 3, release=4))
    assert completions(loaded(Network(ONE_PORT), jobs)) == {"short": 7, "long": 8}
    assert completions(loaded(Network(ONE_PORT), jobs, "srpt")) == {"long": 5, "short": 8}


def test_small_transfers_share_a_circuit_except_under_hdf_slot():
    jobs = numbered(*(Job(key, "a", "b", 3) for key in "xyz"))
    assert completions(loaded(Network(ONE_PORT, 10), jobs)) == {"x": 1, "y": 1, "z": 1}
    assert completions(loaded(Network(ONE_PORT, 10), jobs, "hdf-slot")) == {"x": 1, "y": 2, "z": 3}


def test_directions_compete_unless_circuits_are_duplex():
    jobs = numbered(Job("out", "a", "b", 2), Job("back", "b", "a", 2))
    assert completions(loaded(Network(ONE_PORT), jobs)) == {"out": 2, "back": 4}
    assert completions(loaded(Network(ONE_PORT, duplex=True), jobs)) == {"out": 2, "back": 2}


@pytest.mark.parametrize(("dark_bytes", "ticks"), [(0, 2), (1, 3), (10, 3), (35, 6)])
def test_a_new_circuit_is_dark_for_the_delay(dark_bytes, ticks):
    assert completions(loaded(Network(ONE_PORT, 10, dark_bytes), [Job("x", "a", "b", 20)])) == {"x": ticks}


def test_a_dark_circuit_is_kept_until_its_first_bytes_and_no_longer():
    jobs = numbered(Job("slow", "a", "b", 100), Job("urgent", "a", "c", 1, release=1))
    engine = loaded(Network(ONE_PORT, 10, 25), jobs)
    moved = []
    for tick in range(6):
        engine.plan(tick, tick)
        moved.append(grants(engine))
        engine.credit()
    assert moved == [{}, {}, {"slow": 5}, {}, {}, {"urgent": 1}]


def test_a_small_transfer_opens_one_dark_circuit_only():
    engine = loaded(Network(TWO_PORTS, 10, 30), [Job("x", "a", "b", 4)])
    assert completions(engine) == {"x": 4}
    assert len(engine.circuits()) == 1


def test_an_idle_circuit_stays_lit_and_costs_no_delay():
    jobs = numbered(Job("x", "a", "b", 1), Job("y", "b", "a", 10, release=5))
    assert completions(loaded(Network(ONE_PORT, 10, 5), jobs)) == {"x": 1, "y": 6}


def test_circuits_found_at_the_start_are_lit_and_forbidden_ones_go():
    engine = loaded(Network(TWO_PORTS, 10, 30), [Job("x", "a", "b", 10)])
    strays = [Circuit("c", 2, "d", 0), Circuit("d", 1, "gone", 0)]
    engine.observe({Circuit("b", 0, "a", 1), *strays})
    plan = engine.plan(0)
    assert (plan.remove, plan.add, grants(engine)) == (strays, [], {"x": 10})


@pytest.mark.parametrize(("policy", "left"), [("hdf", {"x": 4, "y": 6}), ("hdf-slot", {"x": 4})])
def test_a_missing_circuit_carries_nothing(policy, left):
    engine = loaded(Network(TWO_PORTS, 10), numbered(Job("x", "a", "b", 4), Job("y", "a", "b", 9)), policy)
    engine.observe(set(engine.plan(0).add[1:]))
    assert grants(engine) == left
    assert engine.credit().delivered_bytes == sum(left.values())


def test_dead_ports_are_planned_around():
    engine = loaded(Network(TWO_PORTS), numbered(Job("x", "a", "b", 9), Job("y", "c", "d", 9)))
    engine.set_dead_ports({("a", 0), ("c", 0), ("c", 1)})
    assert engine.plan(0).add == [Circuit("a", 1, "b", 0)]
    assert reason(engine, "y") == "every port of c is dead"


def test_reports_replace_grants_and_count_no_byte_twice():
    engine = loaded(Network(ONE_PORT, 10), numbered(Job("x", "a", "b", 30), Job("y", "a", "c", 40)))
    delivered = []
    for tick, reports in enumerate([{}, {"x": 7}, {"x": 7, "y": 2}, {"x": 5, "nobody": 1}, {"x": 99}]):
        engine.plan(tick)
        credit = engine.credit(reports)
        delivered.append(credit.delivered_bytes)
    assert delivered == [0, 7, 2, 0, 23]
    assert credit.completed.keys == ["x"]
    assert completions(engine, 5) == {"y": 9}


def test_a_transfer_outlives_its_node_leaving_the_network():
    engine = loaded(Network(ONE_PORT), numbered(Job("x", "a", "d", 3), Job("y", "a", "b", 4)))
    engine.plan(0)
    engine.credit()
    engine.reconfigure(Network(dict.fromkeys("abc", 1)))
    assert engine.plan(1).remove == [Circuit("a", 0, "d", 0)]
    assert (grants(engine), reason(engine, "x")) == ({"y": 1}, "node d is missing from the config")
    engine.credit()
    engine.reconfigure(Network(ONE_PORT))
    assert completions(engine, 2) == {"x": 4, "y": 7}


def test_a_new_policy_reorders_the_backlog():
    engine = loaded(Network(ONE_PORT), numbered(Job("first", "a", "b", 5), Job("small", "a", "c", 2)))
    engine.plan(0)
    engine.credit()
    engine.reconfigure(engine.network, make_policy("fifo", engine.network))
    assert completions(engine, 1) == {"first": 6, "small": 7}


def test_each_wait_has_its_reason():
    network = Network({**ONE_PORT, "off": 0, "e": 1}, 10, 10, reach={"e": frozenset("a")})
    jobs = [
        ("dark", "a", "b"),
        ("behind", "a", "c"),
        ("drained", "off", "d"),
        ("far", "e", "d"),
        ("shut", "c", "d"),
    ]
    engine = loaded(network, numbered(*(Job(*job, 5) for job in jobs), Job("later", "a", "b", 1, release=9)))
    engine.plan(0, 0, {"d"})
    submit(engine, Job("new", "a", "b", 1, 1.0, 0.5, 99))
    assert {key: reason(engine, key) for key in [*(job[0] for job in jobs), "later", "new"]} == {
        "dark": "its circuit is still dark",
        "behind": "every port of a serves transfers that go first",
        "drained": "node off is drained: its degree is 0",
        "far": "e and d are out of each other's reach",
        "shut": "every port of d serves transfers that go first",
        "later": "its release time has not come",
        "new": "it arrived after this tick was planned",
    }
    assert reason(engine, "shut", {"d": "the mover at d is silent"}) == "the mover at d is silent"


def test_the_total_weight_survives_a_huge_one_leaving():
    engine = loaded(Network(ONE_PORT), numbered(Job("huge", "a", "b", 1, 1e100), Job("x", "a", "b", 1, 3.0)))
    engine.cancel("huge")
    assert engine.totals().weight == 3.0


def test_a_held_transfer_leaves_its_ports_to_others_until_it_is_resumed():
    engine = loaded(Network(ONE_PORT), numbered(Job("x", "a", "b", 2), Job("y", "a", "c", 3)))
    engine.plan(0)
    engine.hold("x", Cause.STALLED)
    assert (grants(engine), engine.credit().delivered_bytes) == ({}, 0)
    engine.plan(1)
    assert (grants(engine), reason(engine, "x")) == ({"y": 1}, "it is held back")
    engine.credit()
    engine.release("x", Cause.STALLED)
    assert completions(engine, 2) == {"x": 4, "y": 6}


def test_a_pause_and_a_hold_do_not_lift_each_other():
    engine = loaded(Network(ONE_PORT), numbered(Job("x", "a", "b", 1), Job("y", "a", "b", 1)))
    for key in "xy":
        engine.hold(key, Cause.STALLED)
        engine.hold(key, Cause.PAUSED)
    engine.plan(0)
    engine.credit()
    engine.release("x", Cause.STALLED)
    engine.release("y", Cause.PAUSED)
    engine.plan(1)
    assert (grants(engine), engine.holds("x"), engine.holds("y")) == ({}, Cause.PAUSED, Cause.STALLED)
    engine.credit()
    engine.release("x", Cause.PAUSED)
    engine.release("y", Cause.STALLED)
    assert completions(engine, 2) == {"x": 3, "y": 4}


@pytest.mark.parametrize("last", [*Cause, Cause(2**15)])
def test_a_release_frees_only_its_own_cause(last):
    engine = loaded(Network(ONE_PORT), numbered(Job("x", "a", "b", 1)))
    for cause in (*Cause, last):
        engine.hold("x", cause)
    for cause in set(Cause) - {last}:
        engine.release("x", cause)
    engine.plan(0)
    assert (grants(engine), engine.holds("x")) == ({}, last)
    engine.credit()
    engine.release("x", last)
    assert not engine.holds("x")
    assert completions(engine, 1) == {"x": 2}


def test_a_hold_outlasts_the_release():
    engine = loaded(Network(ONE_PORT), [Job("x", "a", "b", 1, release=1)])
    engine.hold("x", Cause.STALLED)
    engine.plan(1, 1)
    assert (grants(engine), engine.totals().transfers) == ({}, 1)


def test_a_flood_on_one_pair_is_spread_over_ticks_and_starves_no_other_pair():
    flood = [Job(f"tiny{number}", "a", "b", 1) for number in range(1000)]
    others = [Job(f"other{number}", "c", "d", 9) for number in range(20)]
    engine = loaded(Network(TWO_PORTS, 10**6), numbered(*flood, *others), most_per_tick=200)
    plan = engine.plan(0)
    assert (len(plan.add), len(grants(engine))) == (2, 100 + 20)
    assert reason(engine, "tiny999") == "this tick has taken as many transfers as it may"
    assert len(engine.credit().completed) == 120
    assert max(completions(engine, 1).values()) == 10


def test_sums_of_the_largest_sizes_do_not_overflow():
    jobs = numbered(*(Job(f"t{number}", *"abcd"[number % 2 :: 2], 2**60) for number in range(64)))
    engine = loaded(Network(dict.fromkeys("abcd", 16), 2**60), jobs)
    assert engine.totals().remaining_bytes == 2**66
    engine.plan(10**30)
    assert engine.credit().delivered_bytes == 2**65


def test_a_key_is_free_again_at_once_and_the_old_transfer_can_still_be_read():
    engine = loaded(Network(ONE_PORT), [Job("東京", "a", "b", 5)])
    ended = engine.cancel("東京")
    submit(engine, Job("東京", "c", "d", 7, arrival=1))
    assert (ended.keys, ended.size_bytes.tolist()) == (["東京"], [5])
    assert engine.transfer("東京").size_bytes == 7


def test_a_policy_can_be_a_few_lines_of_plain_python():
    class LargestFirst(Walk):
        def rank(self, weight, size_bytes, remaining_bytes, release):
            return -size_bytes

    engine = Engine(Network(ONE_PORT), LargestFirst())
    submit(engine, *numbered(Job("small", "a", "b", 1), Job("large", "a", "c", 3)))
    assert completions(engine) == {"large": 3, "small": 4}
