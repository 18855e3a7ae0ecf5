"""A release's real movers and `copy` work beside today's, under today's daemon."""

import json
import subprocess

import pytest

from tests.compatibility import released
from tests.compatibility.networks import LINE, PAIR, RELAYED
from tests.compatibility.recordings import releases_with
from tests.compatibility.wire import Tap
from tests.support.processes import LIGHTLOOM, wait_for
from tests.support.sites import Sites, fill, partial_files, tree

FAST = {"link_rate": "400Mbps"}
LARGE_BYTES = 8_000_000
"""It takes several ticks, and many frames."""
SIZES = {"small": 1, "empty": 0, "large": LARGE_BYTES, b"deep/er/caf\xe9": 5000, "deep/東京": 70_000}


def sites_with(release, nodes_of_release, *arguments, **sections):
    sites = Sites(*arguments, network=FAST, **sections)
    for node in nodes_of_release:
        released.use_released(sites.movers[node], release)
    return sites


def plant(folder, sizes=SIZES, seed=1):
    fill(folder, sizes, seed)
    (folder / "hollow").mkdir()
    for name, mode in {"small": 0o751, "deep": 0o750, "hollow": 0o700}.items():
        (folder / name).chmod(mode)


def copy(command, sites, *arguments, exit_code=0):
    """Return the summary."""
    words = [*command, "copy", "--config", sites.daemon.config_file, "--timeout", "60s", "--json", *arguments]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert done.returncode == exit_code, (done, *(each.log() for each in sites.movers.values()))
    return json.loads(done.stdout)


def copy_both_ways(sites, sizes=SIZES):
    for seed, (src, dst) in enumerate(["ab", "ba"]):
        plant(source := sites.roots[src] / "own", sizes, seed)
        assert copy(LIGHTLOOM, sites, "-r", f"{src}:own", f"{dst}:copied")["copied_files"] == len(sizes)
        assert tree(sites.roots[dst] / "copied") == tree(source)
    wait_for(lambda: not any(map(partial_files, sites.roots.values())), "the journals to go")
    assert sites.daemon.metric("transfers_total", outcome="failed") == 0, "a file was started over"
    assert sites.daemon.errors() == []


@releases_with("frames")
def test_a_released_mover_and_todays_exchange_trees(release, tmp_path, mosquitto):
    """Messages are kept small, so that grants come in parts, and listings in pages."""
    sizes = SIZES | {f"many/{n:0100}": n for n in range(100)}
    small = {"max_message_size": "8KiB"}
    with Tap(mosquitto) as tap, sites_with(release, "a", tmp_path, PAIR, mosquitto.url, bus=small) as sites:
        copy_both_ways(sites, sizes)
        assert any(each.get("parts", 1) > 1 for each in tap.values("grant/a"))
        assert any(each.get("more") for each in tap.values("browse/a"))

        # Each end can tell the other's failure, and goes on afterwards.
        for src, dst in ("ab", "ba"):
            fill(sites.roots[src], {f"from-{src}": 10}, seed=1)
            fill(sites.roots[dst], {f"from-{src}": 10}, seed=2)
            clash = ("--compare", f"{src}:from-{src}", f"{dst}:from-{src}")
            (failure,) = copy(LIGHTLOOM, sites, *clash, exit_code=1)["failed"]
            assert failure["code"] == "destination_exists"
            assert copy(LIGHTLOOM, sites, "--overwrite", *clash)["copied_files"] == 1
        assert [mover.totals()["corrupt_frames"] for mover in sites.movers.values()] == [0, 0]


@releases_with("frames")
@pytest.mark.parametrize(
    "nodes_of_release",
    ["r", *(pytest.param(nodes, marks=pytest.mark.long) for nodes in ("ab", "a", "ar"))],
)
def test_trees_pass_through_a_relay(release, nodes_of_release, tmp_path, mosquitto):
    with sites_with(release, nodes_of_release, tmp_path, LINE, mosquitto.url, **RELAYED) as sites:
        copy_both_ways(sites)
        assert sites.movers["r"].totals()["bytes_relayed"] > 2 * LARGE_BYTES


@releases_with("frames")
def test_the_released_copy_command_drives_todays_daemon_and_movers(release, tmp_path, mosquitto):
    command = released.command(release)
    with sites_with(release, "", tmp_path, PAIR, mosquitto.url) as sites:
        plant(source := sites.roots["a"] / "own")
        (source / "link").symlink_to("small")
        summary = copy(command, sites, "-r", "--deadline", "+1h", "a:own", "b:copied")
        assert (summary["copied_files"], summary["late"]) == (len(SIZES), None)
        assert [each["path"] for each in summary["skipped"]] == ["own/link"]
        assert tree(sites.roots["b"] / "copied") == tree(source)

        fill(source, {"small": 2})
        summary = copy(command, sites, "-r", "a:own", "b:copied", exit_code=1)
        assert summary["already_there"] >= len(SIZES) - 1
        assert [each["code"] for each in summary["failed"]] == ["destination_exists"]
        assert sites.daemon.errors() == []


@releases_with("frames")
@pytest.mark.long
@pytest.mark.parametrize("upgraded", ["a", "b"], ids=["source", "destination"])
def test_a_mover_is_upgraded_in_the_middle_of_a_file(release, upgraded, tmp_path, mosquitto):
    sites = sites_with(release, "ab", tmp_path, PAIR, mosquitto.url)
    sites.daemon.configure(network={"link_rate": "160kbps"})
    with sites:
        fill(sites.roots["a"], {"large": LARGE_BYTES})
        copy(released.command(release), sites, "--no-wait", "a:large", "b:large")
        wait_for(lambda: sites.daemon.metric("delivered_bytes_total"), "progress")
        sites.movers[upgraded].kill()
        released.use_released(sites.movers[upgraded], None)
        sites.movers[upgraded].start()
        sites.daemon.stop()
        sites.daemon.configure(network=FAST)
        sites.daemon.start()
        copy(LIGHTLOOM, sites, "a:large", "b:large")
        assert sites.daemon.metric("transfers_total", outcome="accepted") == 0, "it was started over"
        wait_for(lambda: not partial_files(sites.roots["b"]), "the journal to go")
    assert tree(sites.roots["b"]) == tree(sites.roots["a"])
