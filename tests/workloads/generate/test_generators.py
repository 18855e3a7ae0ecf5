import itertools
import statistics
from collections import Counter

import pytest

from controller.errors import InputError
from controller.workloads.generate.distributions import built_in_sizes, from_cdf
from controller.workloads.generate.generators import (
    MatrixEnds,
    Poisson,
    ZipfEnds,
    joinable_ends,
    lower_bound_instance,
)

DEGREES = {"a": 4, "b": 1, "c": 2, "d": 2}


def poisson(**settings):
    settings = {"load": 0.8, "link_bytes_per_second": 100} | settings
    return Poisson(DEGREES, built_in_sizes("exponential:50"), **settings)


@pytest.mark.parametrize(
    "ends", [None, ZipfEnds(list(DEGREES), 1.5), MatrixEnds({("a", "c"): 9, ("d", "b"): 1, ("b", "b"): 50})]
)
def test_the_busiest_node_is_offered_the_load(ends):
    workload = poisson(ends=ends)
    rows = list(workload.take(1, 40_000, None))
    carried = Counter()
    for row in rows:
        assert row.src != row.dst
        carried.update({row.src: row.size, row.dst: row.size})
    port_bytes = 100 * rows[-1].release
    assert max(carried[node] / DEGREES[node] for node in DEGREES) / port_bytes == pytest.approx(0.8, rel=0.03)
    assert carried.total() / sum(DEGREES.values()) / port_bytes == pytest.approx(workload.mean_load, rel=0.03)


def test_gaps_are_exponential():
    gaps = [b.release - a.release for a, b in itertools.pairwise(poisson().take(2, 20_000, None))]
    assert statistics.stdev(gaps) == pytest.approx(statistics.fmean(gaps), rel=0.03)


def test_a_seed_fixes_the_transfers_and_the_load_only_their_pace():
    def transfers(seed, load):
        return [(row.src, row.dst, row.size) for row in poisson(load=load).take(seed, 50, None)]

    assert transfers(1, 0.5) == transfers(1, 0.9) != transfers(2, 0.9)


def test_pairs_that_no_circuit_can_join_get_no_transfers():
    ends, _ = joinable_ends(DEGREES | {"d": 0}, {"a": {"b"}}, 0.0)
    pairs = {frozenset((row.src, row.dst)) for row in poisson(ends=ends).take(1, 200, None)}
    assert pairs == {frozenset("ab"), frozenset("bc")}


@pytest.mark.parametrize(
    ("spelling", "mean"),
    [
        ("fixed:1kB", 1000),
        ("uniform:1:4", 2.5),
        ("exponential:3", 3),
        ("exponential:1", 1),
        ("pareto:1MB:3", 1e6),
        ("lognormal:1MB", 1e6),
        ("Web_Search", 1_711_250),
    ],
)
def test_sizes_have_the_mean_that_the_load_is_worked_out_from(spelling, mean):
    sizes = built_in_sizes(spelling)
    assert sizes.mean == pytest.approx(mean)
    assert statistics.fmean(sizes.at(step / 20_000) for step in range(20_000)) == pytest.approx(
        mean, rel=0.005
    )


def test_a_cdf_is_interpolated_and_its_first_point_holds_its_share():
    sizes = from_cdf([(10, 0.5), (20, 0.5), (40, 1)])
    assert ([sizes.at(share) for share in (0, 0.49, 0.5, 0.75)], sizes.mean) == ([10, 10, 20, 30], 20)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("websearch", "did you mean"),
        ("fixed", "fixed:SIZE"),
        ("pareto:5:1", "between"),
        ("uniform:9:1", "larger"),
    ],
)
def test_a_bad_distribution_is_explained(spelling, message):
    with pytest.raises(InputError, match=message):
        built_in_sizes(spelling)


@pytest.mark.parametrize(("heads", "src"), [(True, "v3"), (False, "v1")])
def test_the_lower_bound_instance(heads, src):
    transfers = [(row.src, row.dst, row.release) for row in lower_bound_instance(9, heads=heads)]
    burst = [("v1", "v2", 1)] * 3 + [("v3", "v2", 1)] * 3
    assert transfers == burst + [(src, "v4", release) for release in range(4, 13)]


def test_the_seed_tosses_the_coin():
    assert {lower_bound_instance(4, seed=seed)[-1].src for seed in range(9)} == {"v1", "v3"}
