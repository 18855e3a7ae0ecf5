import json

import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app
from controller.errors import InputError

TRIANGLE = "src,dst,size\na,b,1\nb,c,1\nc,a,1\n"


def bound(trace, flags):
    result = CliRunner().invoke(build_app(), ["bound", "-", *flags.split()], trace, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in flags else result.stdout


def test_a_small_trace_gets_every_bound():
    found = bound(TRIANGLE, "--slots --json")
    names = "dual_bound", "online_bound", "lp_bound", "optimum", "lower_bound", "hdf"
    assert [found[name] for name in names] == pytest.approx([3, 4.5, 4.5, 6, 6, 6])
    assert found["details"]["dual_bound"]["feasible"]
    assert ["optimum", "6", "2", "1.00", "proven"] in map(str.split, bound(TRIANGLE, "--slots").splitlines())


def test_a_method_that_does_not_suit_is_skipped_unless_it_was_asked_for():
    trace = "src,dst,size\na,b,1GB\nb,a,1GB\n"
    found = bound(trace, "--duplex --json")
    assert (found["optimum"], found["dual_bound"]) == (2, None)
    assert "duplex" in found["details"]["dual_bound"]["remark"]
    with pytest.raises(InputError, match="whole slots"):
        bound(trace, "--method dual")


def test_a_trace_that_is_too_large_points_to_the_online_bound():
    trace = "src,dst,size\n" + "a,b,1kB\n" * 25_000
    with pytest.raises(InputError, match=r"the limit is 100,000.*--method online"):
        bound(trace, "")
    assert bound(trace, "--method online --json")["online_bound"] == pytest.approx(25_000)


def test_an_unproven_optimum_is_not_called_one():
    trace = TRIANGLE + "a,b,1\nb,c,1\nc,a,1\n" * 7
    found = bound(trace, "--slots --method optimum,lp --time-limit 1ns --json")
    assert (found["optimum"], found["lp_bound"]) == (None, None)
    assert found["details"]["optimum"]["at_least"] < found["details"]["optimum"]["at_most"] == 300


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--degree 1,2", "only simulate sweeps"),
        ("--method ilp", "--method"),
        ("--time-limit 0", "--time-limit"),
    ],
)
def test_bad_flags_are_named(flags, message):
    with pytest.raises(InputError, match=message):
        bound(TRIANGLE, flags)
