import csv
import json
import subprocess

import pytest
from typer.testing import CliRunner

from controller.cli.app import build_app
from controller.errors import InputError
from tests.support.processes import LIGHTLOOM, lightloom

SLOTS = "id,src,dst,size,release,weight\n=big,a,b,4,0,1\nsmall,a,c,1,1,3\n"
BYTES = "src,dst,size\na,b,2.5GB\nb,a,2.5GB\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slots.csv").write_text(SLOTS)
    (tmp_path / "bytes.csv").write_text(BYTES)


def simulate(line):
    result = CliRunner().invoke(build_app(), ["simulate", *line.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in line else result.stdout


def figures(line, name="weighted_flow_time"):
    return [result[name] for result in simulate(f"{line} --json")["results"]]


def test_json_from_stdin_is_all_that_stdout_holds():
    done = lightloom(
        "simulate", "-", "--slots", "--policy", "hdf,fifo", "--json", input=SLOTS + "x,a,a,1,0,1\n"
    )
    document = json.loads(done.stdout)
    assert "src = dst" in done.stderr
    assert document["lower_bound"] == 7.375
    assert document["results"][1] == {
        "policy": "fifo",
        "transfers": 2,
        "weighted_flow_time": 16,
        "mean_flow_time": 4,
        "p99_flow_time": 4,
        "max_flow_time": 4,
        "fractional_flow_time": 14.5,
        "weighted_completion_time": 19,
        "makespan": 5,
        "reconfigurations": 2,
        "mean_hops": 1,
        "lower_bound": 7.375,
    }


def test_the_table_has_a_line_for_each_policy_and_the_bound():
    lines = [line.split() for line in simulate("slots.csv --slots --policy HDF,fifo").splitlines()]
    assert ["hdf", "2", "5", "5", "1.56", "5", "3", "1.08"] in lines
    assert ["lower", "bound", "1.84"] in lines
    assert len(figures("slots.csv --slots --degree 2 --policy all")) == 10


def test_all_leaves_out_a_policy_that_cannot_serve_the_trace_and_says_why():
    assert "static is left out: transfer" in simulate("slots.csv --slots --policy all")


def test_max_hops_is_swept_and_the_hops_are_reported(tmp_path):
    pairs = [f"n{a},n{b},1,1\n" for a in range(9) for b in range(a)]
    (tmp_path / "pairs.csv").write_text("src,dst,size,release\n" + "".join(pairs))
    document = simulate(f"{tmp_path}/pairs.csv --degree 3 --policy mesh --max-hops 1,8 --json")
    direct, relayed = document["results"]
    assert (direct["max_hops"], direct["mean_hops"]) == (1, 1)
    assert (relayed["max_hops"], relayed["mean_flow_time"]) == (8, 1)
    assert relayed["mean_hops"] > 1.5
    assert direct["mean_flow_time"] > 1.5


def test_the_progress_bar_goes_to_a_terminal_on_stderr():
    done = lightloom(
        "simulate", "slots.csv", "--slots", "--json", env={"TTY_COMPATIBLE": "1", "TERM": "xterm"}
    )
    assert "%" in done.stderr
    assert json.loads(done.stdout)["results"]


def test_out_has_each_transfer_and_no_formula(tmp_path):
    simulate("slots.csv --slots --speed 2.5 --out out.csv --report report.html")
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines())) == [
        ["policy", "id", "src", "dst", "size", "weight", "release", "completion", "flow_time"],
        ["hdf", "'=big", "a", "b", "4", "1", "0", "2", "2"],
        ["hdf", "small", "a", "c", "1", "3", "1", "1.6", "0.6"],
    ]
    assert "Circuits under hdf" in (tmp_path / "report.html").read_text()


def test_with_extra_speed_both_bounds_are_named():
    document = simulate("slots.csv --slots --speed 3 --json")
    assert document["lower_bound"] <= document["results"][0]["weighted_flow_time"]
    assert document["lower_bound_at_speed_1"] == simulate("slots.csv --slots --json")["lower_bound"]
    assert "/ bound at speed 1" in simulate("slots.csv --slots --speed 3")


def test_flags_override_the_config(tmp_path):
    (tmp_path / "c.toml").write_text(
        '[network]\nduplex = true\n[scheduler]\npolicy = "fifo"\n[nodes]\na = 2\nb = 2'
    )
    assert figures("bytes.csv -c c.toml", "policy") == ["fifo"]
    for flags, makespan in {
        "": 1,
        "--no-duplex": 2,
        "--degree 1": 2,
        "--link-rate 1Gbps": 10,
        "--tick 3s": 3,
        "--tick 100ms --reconfig-delay 200ms": 1.2,
    }.items():
        assert figures(f"bytes.csv -c c.toml {flags}", "makespan") == [makespan]


def test_a_sweep_says_how_much_is_enough(tmp_path):
    document = simulate("bytes.csv --degree 4,1,2 --target max=2s --out out.csv --json")
    assert [
        (each["degree"], each["max_flow_time"], each["meets_target"]) for each in document["results"]
    ] == [
        (4, 1, True),
        (1, 4, False),
        (2, 2, True),
    ]
    assert document["enough"] == {"hdf": 2}
    assert [row["degree"] for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())] == [
        *"441122"
    ]
    assert "with tick 2 s, the longest" in simulate("bytes.csv --tick 1s,2s,5s --target 3s")
    assert "misses a mean flow time of 1 s: 1.5 s at best" in simulate("bytes.csv --speed 1,2 --target 1s")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policy hfd", "--policy: 'hfd' is not one of"),
        ("--policy hdf,", "--policy"),
        ("--degree 0", "--degree: '0' is not a whole number"),
        ("--speed 0", "--speed"),
        ("--speed nan", "--speed"),
        ("--tick 0,5s", "--tick"),
        ("--tick 1,5s", "ambiguous"),
        ("--reconfig-delay 0,5s", "ambiguous"),
        ("--degree 1,2 --speed 1,2", "a sweep varies one setting"),
        ("--slots --tick 1s", "--slots or --tick"),
        ("--slots", "check the unit of the sizes"),
        ("--link-rate 1bps", "less than one byte a tick"),
        ("--target p50=1s", "--target"),
        ("--policy fifo --ageing 5s", "--ageing needs one of"),
        ("--out bytes.csv", "is also an input"),
        ("--out x --report ./x", "is also the file of --out"),
        ("--report nowhere/r.html", "--report: nowhere/r.html: No such file"),
        ("--report r.html --out .", "--out: .: Is a directory"),
    ],
)
def test_bad_flags_are_named_and_leave_no_file(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(f"bytes.csv {flags}")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bytes.csv", "slots.csv"]


def test_an_impossible_pair_is_one_message_and_exit_2(tmp_path):
    (tmp_path / "c.toml").write_text('[nodes]\na = { degree = 1, reach = ["b"] }\nb = 1\nc = 1')
    done = lightloom("simulate", "slots.csv", "-c", "c.toml")
    assert (done.returncode, done.stdout) == (2, "")
    summary, error = done.stderr.splitlines()
    assert summary.startswith("notice: slots.csv: read as a table")
    assert error == "error: transfer 'small' can never run: 'a' and 'c' are out of each other's reach"


def test_out_to_redirected_stdout_keeps_what_the_file_held(tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as file:
        command = [*LIGHTLOOM, "simulate", "bytes.csv", "--out", "/dev/stdout"]
        subprocess.run(command, stdout=file, check=True, timeout=120)
    assert log.read_text().startswith("earlier\npolicy,id,")
    assert "lower bound" in log.read_text()


def test_groups_and_deadlines_count_only_with_their_flags(tmp_path):
    rows = ["a,b,1,0,many,"] * 5 + ["a,c,3,0,few,", "a,c,4,20,,24", "a,b,1,20,,", "a,b,1,20,,21"]
    (tmp_path / "t.csv").write_text("\n".join(["src,dst,size,release,group,deadline", *rows]))
    blind, told = (
        simulate(f"{tmp_path}/t.csv --slots --json {flags}")["results"][0]
        for flags in ("", "--groups --deadlines")
    )
    assert (blind["mean_group_time"], told["mean_group_time"]) == ((5 + 8) / 2, (3 + 8) / 2)
    assert "deadlines_met" not in blind
    assert (told["deadlines_admitted"], told["deadlines_met"]) == (1, 1)
    assert "has 2 deadlines" in simulate(f"{tmp_path}/t.csv --slots --deadlines")
