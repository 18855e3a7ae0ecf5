"""`study`, and what `simulate` shares with it: policies by name, workers, and charts as files."""

import csv
import json
import os
import pty
import signal
import statistics
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from controller.analysis.studies.design import read_design
from controller.analysis.studies.grid import Grid
from controller.errors import InputError
from tests.support.needs import ROOT, missing
from tests.support.processes import LIGHTLOOM, Server, free_port, lightloom, listening, wait_for

POLICIES = """
import random
from random import randrange

import lightloom

CALLS = []


def moody_rank(t):
    CALLS.append(t)
    return random.random() + len(CALLS) % 3 + randrange(2)


shortest = lightloom.Ranking(rank=lambda t: t.remaining)
moody = lightloom.Ranking(rank=moody_rank)
heaviest = lightloom.Wiring(choose=lambda view: sorted(view.demand, key=view.demand.get, reverse=True))
broken = lightloom.Ranking(rank=lambda t: 1 / 0)
"""
STUDY = """
policies = ["hdf", "mine:moody"]
seeds = 3
nodes = 4
count = 30

[axes]
load = [0.5, 0.9]
tick = ["1s", "500ms"]

[workloads.uniform]

[workloads."=logged"]
trace = "trace.csv"
tick = "2s"
"""
SWEEP = "simulate trace.csv --degree 1,2 --policy hdf,mine:moody,mine:heaviest --json"
FILES = "--out out.csv --schedule schedule.csv --report report.html --charts charts"


def prepare(folder, study=STUDY):
    (folder / "mine.py").write_text(POLICIES)
    (folder / "study.toml").write_text(study)
    (folder / "trace.csv").write_text("src,dst,size,release\na,b,5GB,0\na,c,1GB,1\nb,c,2GB,8\n")
    return folder


def run(line, folder, code=0, **options):
    done = lightloom(*line.split(), cwd=folder, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def contents(folder):
    made = (path for path in folder.rglob("*") if path.suffix in (".csv", ".svg", ".html"))
    return {str(path.relative_to(folder)): path.read_text() for path in made}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A folder in which one process has made the study and the sweep, and what they printed."""
    folder = prepare(tmp_path_factory.mktemp("alone"))
    return folder, run("study study.toml", folder).stdout, run(f"{SWEEP} {FILES}", folder).stdout


def test_each_run_is_a_row_with_all_its_settings_and_equals_a_simulation(alone):
    folder = alone[0]
    rows = table(folder / "study-results/results.csv")
    assert len(rows) == 2 * 2 * 2 * 3 + 2 * 2
    wanted = {"workload": "uniform", "load": "0.9", "tick": "0.5", "policy": "hdf", "seed": "2"}
    (row,) = (row for row in rows if wanted.items() <= row.items())
    defaults = {
        "degree": "2",
        "link_rate": "10000000000",
        "sizes": "exponential:2GB",
        "speed": "1",
        "trace": "",
    }
    assert defaults.items() <= row.items()
    trace = run("generate --nodes 4 --count 30 --load 0.9 --seed 2", folder).stdout
    (result,) = json.loads(run("simulate - --degree 2 --tick 0.5 --json", folder, input=trace).stdout)[
        "results"
    ]
    assert {name: type(figure)(row[name]) for name, figure in result.items()} == result


def test_a_trace_runs_once_and_is_stretched_to_the_load(alone):
    rows = [row for row in table(alone[0] / "study-results/results.csv") if row["workload"] == "'=logged"]
    assert {(row["seed"], row["tick"]) for row in rows} == {("", "2")}
    # Node b has 7 GB, which is 2.8 s on its two ports. So the last release is at 5.6 s, or at 3.1 s.
    assert [row["makespan"] for row in rows if row["policy"] == "hdf"] == ["8.0", "6.0"]


def test_the_summary_the_terminal_and_the_charts_have_means_and_intervals(alone):
    results = alone[0] / "study-results"
    first, *_, last = table(results / "summary.csv")
    runs = [float(row["mean_flow_time"]) for row in table(results / "results.csv")[:3]]
    margin = 4.3027 * statistics.stdev(runs) / 3**0.5
    figures = [float(first[f"mean_flow_time{end}"]) for end in ("_low", "", "_high")]
    assert figures == pytest.approx([statistics.mean(runs) + sign * margin for sign in (-1, 0, 1)], abs=1e-4)
    assert (last["runs"], last["mean_flow_time_low"]) == ("1", "")
    assert f"{figures[1]:.3g} s \N{PLUS-MINUS SIGN} " in alone[1]
    chart = ElementTree.parse(results / "uniform-tick-1-s-mean-flow-time-by-load.svg")
    hints = [each.text for each in chart.iter("{http://www.w3.org/2000/svg}title")]
    assert sum(" to " in hint for hint in hints) == 4
    assert (results / "report.html").read_text().count("<svg") == len(list(results.glob("*.svg"))) == 9


def test_a_sweep_writes_its_schedule_and_its_charts(alone):
    circuits = table(alone[0] / "schedule.csv")
    assert list(circuits[0].items()) == [
        *{
            "policy": "hdf",
            "a": "a",
            "b": "b",
            "set_up": "0",
            "lit": "0",
            "torn_down": "1",
            "degree": "1",
        }.items()
    ]
    assert len(circuits) == sum(result["reconfigurations"] for result in json.loads(alone[2])["results"])
    charts = {path.name: ElementTree.parse(path).getroot().tag for path in (alone[0] / "charts").iterdir()}
    assert {"mean-flow-time-by-degree.svg", "degree-2-circuits-under-mine-heaviest.svg"} <= set(charts)
    assert set(charts.values()) == {"{http://www.w3.org/2000/svg}svg"}


def assert_same_as_alone(alone, folder, flags):
    printed = run(f"study study.toml {flags}", folder).stdout, run(f"{SWEEP} {FILES} {flags}", folder).stdout
    assert printed == alone[1:]
    assert contents(folder) == contents(alone[0])
    failed = run(f"simulate trace.csv --policy hdf,mine:broken {flags}", folder, code=1)
    assert "mine.py, line 18: broken = lightloom.Ranking" in failed.stderr


def test_several_jobs_give_the_same_bytes_even_for_a_policy_with_a_memory_and_dice(alone, tmp_path):
    assert_same_as_alone(alone, prepare(tmp_path), "--jobs 3")


@pytest.fixture
def cluster(tmp_path):
    try:
        import distributed  # noqa: F401
    except ImportError:
        missing("needs the extra `cluster`")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = Server(
        [*dask, "scheduler", *local, "--port", port], tmp_path / "scheduler.log", cwd=elsewhere
    )
    scheduler.ready = lambda: listening(port)
    worker = [*dask, "worker", f"tcp://127.0.0.1:{port}", *local, "--nthreads", "1", "--no-nanny"]
    one, other = (Server(worker, tmp_path / "workers.log", cwd=elsewhere) for _ in range(2))
    with scheduler, one, other:
        yield f"tcp://127.0.0.1:{port}"


@pytest.mark.long
def test_a_dask_cluster_without_the_users_files_gives_the_same_bytes_and_shows_a_bar(
    alone, cluster, tmp_path
):
    assert_same_as_alone(alone, prepare(tmp_path), f"--cluster {cluster}")
    screen, terminal = pty.openpty()
    command = [*LIGHTLOOM, "study", "study.toml", "--cluster", cluster, "--out", "again"]
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal, env={**os.environ, "TERM": "xterm"}
    )
    os.close(terminal)
    shown = b""
    while b"wrote results.csv" not in shown:
        shown += os.read(screen, 65536)
    assert process.wait(60) == 0
    os.close(screen)
    assert b"28 of 28 runs" in shown


WAITING = """
import os, pathlib, time
import lightloom

def rank(t):
    pathlib.Path(f"worker-{os.getpid()}").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.01)
    return t.size

policy = lightloom.Ranking(rank)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_leaves_no_worker_and_resumes(tmp_path, ending):
    prepare(tmp_path, 'policies = ["hdf", "waiting:policy"]\nseeds = 4\ncount = 10\n')
    (tmp_path / "waiting.py").write_text(WAITING)
    journal = tmp_path / "study-results/runs.jsonl"
    study = Server([*LIGHTLOOM, "study", "study.toml", "-j", "2"], tmp_path / "log", cwd=tmp_path).start()
    try:
        wait_for(lambda: len(list(tmp_path.glob("worker-*"))) == 2, "both workers to be busy")
        wait_for(lambda: journal.read_text().count("\n") == 4, "the runs before theirs")
        assert "another study is writing" in run("study study.toml", tmp_path, code=2).stderr
    finally:
        assert study.stop(ending) != 0

    def is_running(path):
        status = Path(f"/proc/{path.name.removeprefix('worker-')}/stat")
        return status.exists() and ") Z" not in status.read_text()

    wait_for(lambda: not any(map(is_running, tmp_path.glob("worker-*"))), "the workers to end")
    (tmp_path / "go").touch()
    journal.write_text(journal.read_text() + '{"key": "cut sh')
    resumed = run("study study.toml", tmp_path)
    assert "2 of 8 runs are known" in resumed.stderr
    assert resumed.stdout == run("study study.toml --out anew", tmp_path).stdout


def test_only_the_runs_whose_policy_trace_or_settings_have_changed_are_made_again(tmp_path):
    prepare(
        tmp_path,
        'policies = ["hdf", "mine:shortest"]\nseeds = 2\n'
        '[workloads.a]\ncount = 9\n[workloads.b]\ntrace = "trace.csv"\n',
    )
    run("study study.toml", tmp_path)
    for name, old, new, known in [
        ("study.toml", "seeds = 2", "seeds = 3", 6),
        ("mine.py", "t.remaining", "-t.remaining", 4),
        ("trace.csv", "5GB", "6GB", 6),
        ("study.toml", "count = 9", "count = 8", 2),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert f"{known} of 8 runs are known" in run("study study.toml", tmp_path).stderr


def test_training_jobs_outages_and_configs_are_settings_too(tmp_path):
    (tmp_path / "net.toml").write_text('[nodes]\nx = 2\ny = 2\n[scheduler]\nprogress = "reported"\n')
    (tmp_path / "down.csv").write_text("node,x,0,10\n")
    study = 'seeds = [7]\nslots = true\nconfig = "net.toml"\noutages = "down.csv"\nsteps = 2\n'
    prepare(tmp_path, study + '[axes]\ncollective = ["ring-allreduce", "all-to-all"]\n')
    done = run(f"study {tmp_path / 'study.toml'} --json", ROOT)
    assert [(row["collective"], row["makespan"]) for row in json.loads(done.stdout)["results"]] == [
        ("ring-allreduce", 14),
        ("all-to-all", 12),
    ]
    assert "does not use scheduler.progress" in done.stderr


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("polices = ['hdf']", "unknown setting 'polices'; did you mean 'policies'"),
        ("load = [0.5, 0.7]", r"list them under \[axes\]"),
        ("[axes]\ndegree = [1, 0]", "axes.degree: 0 is not a whole number"),
        ("[axes]\ndegree = 2", "must list"),
        ("degree = 2\n[axes]\ndegree = [1]", "both a setting and an axis"),
        ("[axes]\nsteps = [1, 2]", "axes.steps applies to none of the workloads"),
        ("[workloads.a]\ntrace = 't.csv'\nskew = 1", "workloads.a.skew does not apply to a trace"),
        ("[workloads.a]\ntrace = 'none.csv'", "workload a: .*none.csv: No such file"),
        ("[axes]\nsizes = ['fixed:1', 'fixt']", "workload default, sizes fixt: .*did you mean 'fixed'"),
        ("seeds = 200000\n[axes]\ndegree = [1, 2]", "400,000 runs, and the limit"),
        ("seeds = 0", "seeds: 0 is not"),
        ("policies = ['nowhere:x']", "no module 'nowhere'"),
        ("tick = 1s", "not valid TOML.*go in quotes"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(tmp_path, monkeypatch, text, complaint):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        Grid(read_design(tmp_path / "study.toml"))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--policy mine:shortst", "has no 'shortst'; did you mean 'shortest'"),
        ("--policy mine:moody_rank", "wrap it, as in lightloom.Ranking"),
        ("--policy typo:x", "typo.py, line 2: y = x +"),
        ("--policy sys:x", "the name 'sys' is taken by"),
        ("--policy shortest", "A policy of your own is named module:attribute"),
        ("--jobs 2 --cluster tcp://127.0.0.1:1", "not both"),
        ("--schedule trace.csv", "would be overwritten"),
    ],
)
def test_a_bad_flag_is_named(tmp_path, flags, complaint):
    (tmp_path / "typo.py").write_text("x = 1\ny = x +\n")
    (tmp_path / "sys.py").write_text("")
    assert complaint in run(f"simulate trace.csv {flags}", prepare(tmp_path), code=2).stderr


def test_a_policy_may_be_an_entry_point_or_a_file_and_all_means_the_built_in_ones(tmp_path):
    (site := prepare(tmp_path) / "site").mkdir()
    (site / "theirs.py").write_text(POLICIES)
    (site / "theirs-1.dist-info").mkdir()
    (site / "theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    (site / "theirs-1.dist-info/entry_points.txt").write_text(
        "[lightloom.policies]\nShortest = theirs:shortest\n"
    )
    line = "simulate trace.csv --degree 2 --json --policy all,Shortest,./mine.py:shortest"
    results = json.loads(run(line, tmp_path, env={"PYTHONPATH": str(site)}, fresh=True).stdout)["results"]
    times = {result["policy"]: result["weighted_flow_time"] for result in results}
    assert (len(times), times["Shortest"], times["./mine.py:shortest"]) == (12, times["srpt"], times["srpt"])


def test_a_training_job_goes_from_generate_to_the_time_of_each_step(tmp_path):
    trace = run(
        "generate --collective ring-allreduce --nodes 4 --steps 2 --sizes fixed:10GB", tmp_path
    ).stdout
    printed = run("simulate - --degree 2 --report report.html", tmp_path, input=trace).stdout
    assert [line.split() for line in printed.splitlines() if line.startswith("step")] == [
        ["step", "hdf"],
        ["step1", "12", "s"],
        ["step2", "12", "s"],
    ]
    assert (tmp_path / "report.html").read_text().count(">Time of each step<") == 2
    assert "not both" in run("generate --collective all-to-all --load 0.5", tmp_path, code=2).stderr


@pytest.mark.long
def test_the_shipped_study_shows_the_papers_claim(tmp_path):
    text = (ROOT / "studies/speed.toml").read_text()
    (tmp_path / "speed.toml").write_text(text.replace("seeds = 10", "seeds = 2").replace(', "fifo"', ""))
    ratios = {}
    for row in json.loads(run("study speed.toml --jobs 2 --json", tmp_path).stdout)["summary"]:
        ratios.setdefault(row["workload"], {})[row["speed"]] = row["ratio_to_bound_at_speed_1"]
    for by_speed in ratios.values():
        assert list(by_speed.values()) == sorted(by_speed.values(), reverse=True)
        assert all(by_speed[speed] <= 2 * speed / (speed - 2) for speed in (2.5, 3, 4))
    assert ratios["adversary"][1] > 4 > 1 > ratios["adversary"][2]
