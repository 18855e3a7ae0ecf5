import pytest

from controller.workloads.generate.generators import lower_bound_instance
from controller.workloads.traces.reading import read_trace
from tests.support.processes import lightloom


@pytest.fixture
def generate(tmp_path):
    def run(*arguments, **options):
        result = lightloom("generate", *arguments, cwd=tmp_path, **options)
        assert result.returncode == 0, result.stderr
        (tmp_path / "trace.csv").write_text(result.stdout)
        trace = read_trace(tmp_path / "trace.csv")
        assert trace.notices == []
        return trace

    return run


def test_the_seed_alone_decides(generate):
    trace = generate()
    assert (len(trace.rows), len(trace.nodes())) == (1000, 8)
    assert trace == generate(fresh=True) != generate("--seed", 2)


def test_load_duration_and_a_cdf_file(generate):
    flags = "--nodes 4 --degree 3 --link-rate 8kbps --load 0.5 --duration 5min --sizes - --scale 10"
    rows = generate(*flags.split(), input="10 0\n30 100\n").rows
    assert rows[-1].release < 300
    assert all(100 <= row.size <= 300 for row in rows)
    assert 2 * sum(row.size for row in rows) / (4 * 3 * 1000 * 300) == pytest.approx(0.5, rel=0.05)


def test_slots_are_whole(generate):
    rows = generate("--slots", "--sizes", "fixed:1", "--weights", "1,4").rows
    assert {(row.size, row.release % 1, row.weight) for row in rows} == {(1, 0, 1), (1, 0, 4)}


def test_a_matrix_takes_the_configs_nodes_in_order(generate, tmp_path):
    (tmp_path / "c.toml").write_text("[nodes]\nz = 1\ny = 1\nx = 1\n")
    rows = generate("--config", "c.toml", "--matrix", "-", input="0 1 0\n0 0 0\n3 0 0\n").rows
    assert {(row.src, row.dst) for row in rows} == {("z", "y"), ("x", "z")}
    assert sum(row.src == "x" for row in rows) == pytest.approx(750, abs=50)


def test_the_lower_bound_instance(generate):
    assert generate("--lower-bound", 16, "--seed", 3).rows == lower_bound_instance(16, seed=3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--load nan", "load must be above 0"),
        ("--sizes websearch", "did you mean 'web-search'"),
        ("--sizes absent.txt", "No such file"),
        ("--sizes fixed:1 --duration 1h", "more than 10,000,000"),
        ("--lower-bound 15", "needs a square"),
        ("--lower-bound 16 --nodes 3", "not both"),
    ],
)
def test_bad_flags_write_nothing(flags, message):
    result = lightloom("generate", *flags.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_both_generate_and_simulate_point_out_that_their_degrees_differ():
    generated = lightloom("generate", "--count", 3, "--link-rate", "1 Gbps")
    advice = "lightloom simulate TRACE --degree 2 --link-rate '1 Gbps' (without --degree, it assumes 1)"
    assert advice in generated.stderr
    assert "generate assumes 2" in lightloom("simulate", "-", input=generated.stdout).stderr
    assert "generate" not in lightloom("simulate", "-", "--degree", 1, input=generated.stdout).stderr


def test_fixed_links_count_as_ports_of_their_rate(tmp_path):
    fixed, switched = tmp_path / "fixed.toml", tmp_path / "switched.toml"
    fixed.write_text('[nodes]\na = 0\nb = 1\nc = 0\n[[links]]\na = "a"\nb = "b"\nrate = "20Gbps"\n')
    switched.write_text("[nodes]\na = 2\nb = 3\nc = 0\n")
    traces = [lightloom("generate", "--count", 20, "--config", each).stdout for each in (fixed, switched)]
    assert traces[0] == traces[1] != ""
