"""The live page tells how copies ended, in Chromium, on a real daemon with real movers."""

import pytest
from playwright.sync_api import expect

from controller.client import Client
from tests.service.http.test_page import browser, look_up, page  # noqa: F401
from tests.support.sites import Sites, fill

LONG = "a-long-name-that-all-of-these-transfers-share-" * 2


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """One copy has failed and one has completed, before a restart."""
    with Sites(tmp_path_factory.mktemp("sites"), {"a": 1, "b": 1}) as running:
        fill(running.roots["a"], {"raw/secret.root": 20, "raw/good": 5, "logs/x": 5})
        fill(running.roots["b"], {"raw/secret.root": 1})
        assert running.copy("-r", "a:raw", "b:raw", "--label", "<i>nightly</i>").returncode == 1
        assert running.copy("-r", "a:logs", "b:logs", "--group", "logs").returncode == 0
        assert running.daemon.stop() == 0
        running.daemon.start()
        yield running


@pytest.mark.parametrize("width", [1280, 360])
def test_a_failure_is_seen_at_once_and_leads_to_its_cause_by_keyboard(page, sites, tmp_path, width):  # noqa: F811
    assert sites.daemon.reload(http={"show_paths": (shows := width > 400)})
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(sites.daemon.url)
    expect(page.locator("#alarms")).to_contain_text("A copy failed: <i>nightly</i>")
    expect(page.locator("#alarms p")).to_be_in_viewport(ratio=1)
    expect(page.locator("#outcome-rows .standing")).to_have_text(["completed", "failed"])
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#answer .verdict")).to_contain_text("1 file copied (5 B), 1 failed")
    expect(page.locator("#answer .problems li")).to_contain_text(["destination exists"])
    expect(page.locator("#answer .verdict")).to_be_in_viewport()
    assert (
        ("secret.root" in page.content())
        == ("secret.root" in sites.daemon.get("/api/v1/group?id=" + page.url.split("group=")[1])[1])
        == shows
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.screenshot(path=tmp_path / "page.png", full_page=True)


def test_later_transfers_have_a_list_in_which_the_focus_stays_with_its_link(page, sites):  # noqa: F811
    with Client(sites.daemon.bus_url, producer="cli") as client:
        client.submit("a", "b", 1, id=LONG + "second", release="+2h")
        page.goto(sites.daemon.url)
        expect(page.locator("#answer")).to_have_text("Nothing is due yet: 1 transfer scheduled for later.")
        page.locator("#scheduled a").focus()
        client.submit("a", "b", 1, id=LONG + "first", release="+1h")
        expect(page.locator("#scheduled a")).to_have_text([LONG + "first", LONG + "second"])
        expect(page.locator(":focus")).to_have_text(LONG + "second")
    expect(look_up(page, LONG + "first ")).to_contain_text("Scheduled")
    expect(look_up(page, "logs")).to_contain_text("Completed1 file copied")
    page.get_by_role("button", name="Freeze view").click()
    expect(page.locator(".chart .present").first).to_be_hidden()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"role": "standby"}, "This daemon is a standby."),
        ({"problems": {"store": "the disk is full"}}, "Waiting for the store: the disk is full"),
    ],
)
def test_a_standby_and_a_fault_have_their_notices(page, sites, change, words):  # noqa: F811
    page.route("**/api/v1/state", lambda route: route.fulfill(json=sites.daemon.state() | change))
    page.goto(sites.daemon.url)
    expect(page.locator("#notices")).to_contain_text(words)
