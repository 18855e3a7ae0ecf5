"""A copy beside parts that restart, or are of an earlier release."""

import os

import pytest

from tests.compatibility import released
from tests.compatibility.wire import Tap
from tests.copying.steps import frozen, in_background
from tests.support.processes import wait_for
from tests.support.sites import Sites, fill, tree


def test_a_listing_goes_on_where_it_was_after_both_movers_restart(tmp_path, mosquitto):
    sites = Sites(tmp_path, {"a": 1, "b": 1}, mosquitto.url, bus={"max_message_size": "8KiB"})
    sites.ends, names = ("a:t", "b:t"), [f"t/{n % 9}/{n:0200}" for n in range(2000)]
    for root in sites.roots.values():
        fill(root, dict.fromkeys(names, 1))
        for name in names:
            os.utime(root / name, (0, 0))
    fill(sites.roots["a"], {"t/last": 1})
    with Tap(mosquitto) as tap, sites, in_background(sites, tmp_path / "log") as copy:
        wait_for(lambda: any(each.get("page") for each in tap.values("browse/a")), "a second page")
        with frozen(copy):
            assert all(each.get("more") for each in tap.values("browse/a") if each.get("page"))
            for mover in sites.movers.values():
                mover.kill()
                mover.start()
        assert copy.process.wait(90) == 0, copy.log()
        pages = {each.get("page", 0): each.get("found", []) for each in tap.values("browse/a")}
    assert sum(map(len, pages.values())) == len(names) + 9 + 1
    assert "copied 1 file" in copy.log()
    assert "2,000 already there" in copy.log()


@pytest.mark.long
def test_a_released_daemon_passes_on_enough_for_a_copy(tmp_path, mosquitto):
    sites = Sites(tmp_path, {"a": 1, "b": 1}, mosquitto.url)
    released.use_released(sites.daemon, released.FORMAT_2)
    fill(sites.roots["a"], {"t/in/x": 100})
    (sites.roots["a"] / "t/hollow").mkdir()
    with sites:
        first, second = (sites.copy("-r", "a:t", "b:t") for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), (first, second)
    assert "1 already there" in second.stdout
    assert tree(sites.roots["b"]) == tree(sites.roots["a"])
