"""The live page, in Chromium, on a real daemon."""

import asyncio
import itertools
import json
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.client import Client, Site
from controller.protocol.files import Failure
from controller.protocol.grants import Report
from tests.support.daemon import Daemon
from tests.support.needs import program
from tests.support.processes import free_port, lightloom

FOR_EVER = "1TB"
MARKED_UP_NODE = "<img src=x onerror=alert(1)>"
MARKED_UP_ID = "<b>bold</b> &amp; #1?+'\""
NODES = {
    "tokyo": {"degree": 2, "latitude": 35.7, "longitude": 139.7},
    "honolulu": {"degree": 2, "latitude": 21.3, "longitude": -157.9},
    "seattle": {"degree": 2, "latitude": 47.6, "longitude": -122.3},
    "seattle-2": {"degree": 1, "latitude": 47.6, "longitude": -122.3},
    "sydney": {"degree": 0, "latitude": -33.9, "longitude": 151.2},
    MARKED_UP_NODE: 1,
}

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium", "chromium"))


@pytest.fixture
def page(browser):
    """A script error or a breach of the content policy fails the test."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: line.text.startswith("Failed to load") or faults.append(line.text))
        yield page
    assert faults == []


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """A daemon in which nothing changes but the bytes left."""
    directory, switch = tmp_path_factory.mktemp("busy"), {"dead_ports": [["seattle", 0]]}
    with (
        Daemon(directory, nodes=NODES, switch=switch) as daemon,
        Client(daemon.bus_url, producer="p") as client,
    ):
        client.wait(client.submit("tokyo", "honolulu", 10, id="done").id, timeout=60)
        client.submit("tokyo", "honolulu", FOR_EVER, id="heavy", weight=100)
        client.submit("tokyo", "seattle", FOR_EVER, id="light")
        client.submit(MARKED_UP_NODE, "seattle", FOR_EVER, id=MARKED_UP_ID, group=MARKED_UP_ID)
        client.submit("sydney", "seattle-2", 10, id="stuck")
        client.submit("tokyo", "seattle", 10, id="later", release="2200-01-01T00:00:00Z")
        yield daemon


def look_up(page, transfer_id, producer=""):
    page.get_by_label("Transfer id").fill(transfer_id)
    page.get_by_label("Producer").fill(producer)
    page.get_by_role("button", name="Look up").click()
    return page.locator("#answer .verdict")


def boxes(page, selector):
    expect(page.locator(selector).first).to_be_visible()
    return page.eval_on_selector_all(
        selector, "all => all.map(each => each.getBoundingClientRect().toJSON())"
    )


def overlapping(found):
    return [
        (a, b)
        for a, b in itertools.combinations(found, 2)
        if a["left"] < b["right"] and b["left"] < a["right"] and abs(a["top"] - b["top"]) < 0.8 * a["height"]
    ]


def test_it_says_unasked_why_the_longest_wait_lasts(page, busy):
    page.goto(busy.url)
    expect(page.locator("#answer h3")).to_have_text("light from p")
    expect(page.locator("#answer .verdict")).to_contain_text("Every port of tokyo")
    expect(page.locator("#answer td.transfer").first).to_have_text("heavy")
    expect(page.locator("#oldest td.transfer")).to_have_text(["heavy", "light", MARKED_UP_ID, "stuck"])
    expect(page.locator("#running tr", has_text="heavy")).to_contain_text("320 kbit/s")
    expect(page.get_by_role("region", name="Backlog")).to_contain_text("4 transfers")
    expect(page.get_by_role("region", name="Waiting weight").locator(".figure")).to_have_text("103")
    expect(page.locator("#health li")).to_have_text(["Leader", "Bus up", "Store up", "Switch up"])


def test_a_look_up_answers_for_a_transfer_in_any_state(page, busy):
    page.goto(busy.url)
    expect(look_up(page, "stuck")).to_contain_text("Node sydney is drained")
    expect(look_up(page, "heavy")).to_contain_text("Running")
    expect(look_up(page, "later")).to_contain_text("Scheduled")
    expect(look_up(page, "done", "p")).to_contain_text("Completed")
    expect(look_up(page, "done", "other")).to_have_text("No such transfer.")
    page.go_back()
    page.reload()
    expect(page.locator("#answer .verdict")).to_contain_text("Completed")
    page.get_by_role("link", name="Back to the longest wait").click()
    expect(page.locator("#answer h3")).to_have_text("light from p")


def test_markup_in_ids_and_names_stays_text(page, busy):
    page.goto(busy.url)
    page.locator("#oldest").get_by_role("link", name=MARKED_UP_ID).click()
    expect(page.locator("#answer h3")).to_have_text(f"{MARKED_UP_ID} from p in group {MARKED_UP_ID}")
    expect(page.locator("#answer .facts")).to_contain_text(f"{MARKED_UP_NODE} → seattle")
    expect(page.locator("#nodes")).to_contain_text(MARKED_UP_NODE)
    expect(page.locator("#groups td.group")).to_have_text([MARKED_UP_ID])
    expect(page.locator("main b, main img")).to_have_count(0)


def test_the_map_spans_the_date_line_and_hides_no_node(page, busy):
    page.goto(busy.url)
    tokyo, honolulu, seattle, _, sydney, unplaced = nodes = boxes(page, ".node .plate")
    assert tokyo["x"] < sydney["x"] < honolulu["x"] < seattle["x"]
    assert seattle["y"] < honolulu["y"] < sydney["y"] < unplaced["y"]
    assert overlapping(nodes) == []
    assert len(boxes(page, ".label")) == len(NODES)


def test_parallel_circuits_and_nodes_in_trouble_show(page, busy):
    page.goto(busy.url)
    parallel = page.locator(".circuit.busy", has_text="honolulu \N{EN DASH} tokyo")
    expect(parallel).to_have_count(2)
    assert parallel.first.get_attribute("d") != parallel.last.get_attribute("d")
    expect(page.locator("#notices")).to_have_text("Dead ports at seattle. Drained: sydney.")
    expect(page.locator(".node.drained")).to_contain_text("sydney")
    expect(page.locator(".node", has=page.locator(".port.dead"))).to_contain_text("seattle")


def test_it_works_under_a_proxys_prefix_and_asks_nobody_else(page, busy):
    prefix, asked = f"{busy.url}/behind/proxy/", []

    def proxy(route):
        asked.append(route.request.url)
        if not route.request.url.startswith(prefix):
            return route.abort()
        return route.fulfill(response=route.fetch(url=route.request.url.replace(prefix, f"{busy.url}/")))

    page.route("**", proxy)
    response = page.goto(prefix)
    expect(look_up(page, "stuck")).to_contain_text("drained")
    page.unroute_all(behavior="ignoreErrors")
    assert [url for url in asked if not url.startswith(prefix)] == []
    assert response.headers["content-security-policy"].startswith("default-src 'none'")


def test_it_fits_a_phone_and_follows_its_colours(page, busy):
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(busy.url)
    assert overlapping(boxes(page, ".label")) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).not_to_have_css("background-color", light)


def test_the_state_names_the_idle_circuits_and_a_transfers_rivals(busy):
    answer = json.loads(busy.get("/api/v1/transfer?id=light")[1])
    assert (answer["rivals"][0]["id"], answer["rivals"][0]["granted_bytes"]) == ("heavy", 2000)
    # No request may land between the end of one tick and the plan of the next, when nothing runs.
    for state in (busy.state() for _ in range(300)):
        assert "heavy" in [transfer["id"] for transfer in state["running"]]
        assert all(state["circuits"][position]["b"] != "tokyo" for position in state["idle_circuits"])


def test_circuits_come_and_go_on_a_ring_and_a_reload_shows(page, tmp_path):
    with Daemon(tmp_path) as daemon, Client(daemon.bus_url) as client:
        page.goto(daemon.url)
        expect(page.locator("#views button:visible")).to_have_text(["Ring", "Matrix"])
        expect(page.locator("#answer")).to_have_text("Nothing waits.")
        client.submit("a", "b", FOR_EVER, id="first")
        expect(page.locator(".circuit.busy")).to_have_text(["a \N{EN DASH} b: 100% full"])
        expect(look_up(page, "first")).to_contain_text("Running")
        client.cancel("first")
        expect(page.locator("#answer .verdict")).to_have_text("Cancelled")
        expect(page.locator(".circuit.idle")).to_have_text(["a \N{EN DASH} b: 0% full"])
        client.submit("a", "c", FOR_EVER)
        expect(page.locator("#drawing path:has(title)")).to_have_text(["a \N{EN DASH} c: 100% full"])

        assert not daemon.reload(nodes={"a": -1, "c": 1})
        expect(page.locator("#notices")).to_contain_text("The last reload failed")
        assert daemon.reload(nodes={"a": 1, "e": 1})
        expect(page.locator(".label")).to_have_text(["a", "e"])
        expect(page.locator("#oldest")).to_contain_text("node c is missing from the config")


def test_it_shows_how_full_each_link_is_and_the_path_of_a_relayed_transfer(page, tmp_path):
    links = [{"a": "a", "b": "b", "rate": "40kbps"}, {"a": "c", "b": MARKED_UP_NODE, "rate": "80kbps"}]
    sections = {"nodes": {"a": 0, "b": 1, "c": 1, MARKED_UP_NODE: 0}, "scheduler": {"policy": "mesh"}}
    with Daemon(tmp_path, links=links, **sections) as daemon, Client(daemon.bus_url) as client:
        client.submit("a", "c", FOR_EVER, id="far", weight=100)
        client.submit("b", "c", FOR_EVER, id="near")
        page.goto(daemon.url)
        expect(page.locator("#link-bars li")).to_have_text(
            [
                f"{MARKED_UP_NODE} \N{EN DASH} c0%fixed 80 kbit/s",
                "a \N{EN DASH} b100%fixed 40 kbit/s100% of it relayed",
                "b \N{EN DASH} c100%1 circuit25% of it relayed",
            ]
        )
        whole, _, relayed = boxes(page, "#link-bars li:last-child rect")
        assert relayed["width"] == pytest.approx(whole["width"] / 4, abs=1)
        expect(page.locator("path.fixed.relayed")).to_have_text(
            "a \N{EN DASH} b: 100% full, 100% of it relayed"
        )
        expect(page.locator("path.fixed.idle")).to_have_count(1)
        expect(page.locator("#notices")).to_be_empty()
        expect(look_up(page, "far")).to_contain_text("It should be done in about 2,310 d")
        expect(page.locator("#answer .paths li")).to_have_text(["a → b → c"])
        expect(page.locator("path.asked")).to_have_count(2)
        page.get_by_label("Links of a node").fill("B")
        expect(page.locator("#links-summary")).to_have_text(
            "2 links · 100% of all capacity in use · 40% of that relayed"
        )
        page.get_by_role("button", name="Matrix").click()
        assert page.evaluate(_COLOURED_PIXELS) > 8


def test_it_lists_transfers_and_groups_and_freezes_only_the_view(page, tmp_path):
    with Daemon(tmp_path) as daemon, Client(daemon.bus_url, producer="lab") as client:
        client.submit("a", "b", FOR_EVER, id="long", group="nightly")
        client.wait(client.submit("c", "d", 10, id="short", group="nightly").id, timeout=60)
        page.goto(daemon.url)
        expect(page.locator("#groups td")).to_have_text(["nightly", "lab", "1 of 2", "<1%", "~579 d"])
        expect(page.locator("#running td")).to_have_text(
            ["long", "lab", "a → b", "160 kbit/s", "<1%", "~579 d"]
        )
        expect(page.locator("#completions td")).to_contain_text(["short", "lab", "c → d", "10 B", "s", "ago"])
        client.pause("long")
        expect(page.locator("#groups td.done-in")).to_have_text("paused")
        expect(look_up(page, "long")).to_contain_text("Paused")

        page.get_by_role("button", name="Freeze view").click()
        expect(page.get_by_text("The daemon and its transfers go on")).to_be_visible()
        client.wait(client.submit("c", "d", 60_000, id="unseen").id, timeout=60)
        expect(page.locator("#completions td.transfer")).to_have_text(["short"])
        page.get_by_role("button", name="Unfreeze view").click()
        expect(page.locator("#completions td.transfer")).to_have_text(["unseen", "short"])


def test_no_figure_in_a_table_loses_its_unit(page, tmp_path):
    with Daemon(tmp_path) as daemon, Client(daemon.bus_url) as client:
        client.submit("a", "b", 20_000 * 5000)
        page.goto(daemon.url)
        expect(page.locator("#running td.done-in")).to_contain_text("min")
        widest = {"age": "88.8 min", "left": "88.8 MB", "rate": "88.8 Mbit/s", "done-in": "~88.8 min"}
        clipped = """widest => Object.keys(widest).filter(column => {
            const cell = document.querySelector(`td.${column}`);
            const style = getComputedStyle(cell), pen = document.createElement("canvas").getContext("2d");
            pen.font = `${style.fontSize} ${style.fontFamily}`;
            const padding = parseFloat(style.paddingLeft) + parseFloat(style.paddingRight);
            return pen.measureText(widest[column]).width + padding > cell.clientWidth;
        })"""
        assert page.evaluate(clipped, widest) == []


def test_a_broken_promise_shows_as_late(page, tmp_path):
    with Daemon(tmp_path) as daemon, Client(daemon.bus_url) as client:
        client.submit("a", "b", "10MB", id="due", deadline=time.time() + 3600)
        page.goto(daemon.url)
        look_up(page, "due")
        expect(page.locator("#answer")).to_contain_text("Its deadline is")
        assert daemon.reload(nodes={"a": 1, "b": 0})
        expect(page.locator("#answer")).to_contain_text("It misses its deadline")
        expect(page.locator("#oldest td.done-in")).to_have_text("late")


async def fail_the_first_grant(bus_url, message):
    was_granted = False
    async with Site("a", bus_url, can=["files"]) as src, Site("b", bus_url, can=["files"]) as dst:
        async for grants in src.grants():
            dst.report()
            failure = Failure("source_missing", message)
            src.report(Report(each.producer, each.id, 0, each.serial, failure) for each in grants.grants)
            if was_granted and not grants.grants:
                return
            was_granted = bool(grants.grants)


def test_it_lists_a_failure_with_its_cause_and_without_the_files_name(page, tmp_path):
    with (
        Daemon(tmp_path, nodes={"a": 1, "b": 1}, scheduler={"progress": "reported"}) as daemon,
        Client(daemon.bus_url, producer="p") as client,
        ThreadPoolExecutor() as pool,
    ):
        client.submit("a", "b", 5000, id="copy", src_path="secret", dst_path="secret")
        pool.submit(
            asyncio.run, asyncio.wait_for(fail_the_first_grant(daemon.bus_url, "a:secret is gone"), 30)
        )
        page.goto(daemon.url)
        expect(page.locator("#failures td")).to_contain_text(["copy", "p", "ago", "source missing"])
        page.locator("#failures").get_by_role("link", name="copy").click()
        expect(page.locator("#answer .verdict")).to_contain_text("The cause: source missing")
        assert "secret" in client.status("copy").message
        assert (
            "secret"
            not in daemon.get("/api/v1/state")[1] + daemon.get("/api/v1/transfer?id=copy&producer=p")[1]
        )


def test_a_thousand_nodes_make_a_matrix_and_no_larger_page(page, tmp_path):
    nodes, network = {f"node-{number}": 8 for number in range(1000)}, {"tick": "500ms"}
    with Daemon(tmp_path, nodes=nodes, network=network) as daemon, Client(daemon.bus_url) as client:
        client.submit("node-100", "node-900", FOR_EVER)
        page.goto(daemon.url)
        expect(page.locator("#network-summary")).to_contain_text("1,000 nodes · 8 circuits")
        assert page.evaluate(_COLOURED_PIXELS) > 8
        assert page.locator("*").count() < 2000
        expect(page.locator("#nodes bdi").first).to_have_text("node-100")
        page.get_by_label("Find a node").fill("NODE-999")
        expect(page.locator("#nodes bdi")).to_have_text(["node-999"])
        page.locator("canvas").hover()
        expect(page.locator(".tip")).to_have_text(re.compile(r"node-\d+ . node-\d+: 0 circuits"))


_COLOURED_PIXELS = """() => {
  const canvas = document.querySelector("canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, at) => at % 4 === 0 && data[at + 3] > 200 && data[at + 1] - red > 60).length;
}"""


def test_labels_do_not_pile_up_on_a_crowded_map(page, tmp_path):
    nodes = {
        f"a long name {number}": {"degree": 1, "latitude": 50 + number % 5 / 10, "longitude": number**2 / 100}
        for number in range(50)
    }
    with Daemon(tmp_path, nodes=nodes, scheduler={"progress": "reported"}) as daemon:
        page.goto(daemon.url)
        expect(page.locator(".node.silent")).to_have_count(50)
        expect(page.locator("#notices")).to_contain_text(re.compile("Silent movers at .* and 45 more"))
        labels = boxes(page, ".label")
        assert len(labels) >= 10
        assert overlapping(labels) == []


def test_it_says_when_it_has_lost_the_daemon_and_recovers(page, tmp_path):
    with Daemon(tmp_path) as daemon:
        page.goto(daemon.url)
        for lose, regain in (
            (daemon.stop, daemon.start),
            (
                lambda: daemon.process.send_signal(signal.SIGSTOP),
                lambda: daemon.process.send_signal(signal.SIGCONT),
            ),
        ):
            expect(page.locator("#health")).to_contain_text("Leader")
            lose()
            expect(page.locator("#notices")).to_contain_text("Lost the daemon")
            expect(page.locator("#health li")).to_have_text(["No answer"])
            regain()
            expect(page.locator("#notices")).to_be_empty()


def test_a_standby_shows_as_one_until_it_takes_over(page, tmp_path, postgres, mosquitto):
    store = {"url": postgres.new_database()}
    with (
        Daemon(tmp_path / "leader", mosquitto.url, store=store) as leader,
        Daemon(tmp_path / "standby", mosquitto.url, store=store) as standby,
    ):
        page.goto(standby.url)
        expect(page.locator("#health li")).to_have_text(
            ["Standby", "Bus unused", "Store up", "Switch unused"]
        )
        expect(page.locator("main")).to_be_hidden()
        leader.stop()
        expect(page.locator("#health li")).to_have_text(["Leader", "Bus up", "Store up", "Switch up"])
        expect(page.locator(".node")).to_have_count(4)
        mosquitto.stop()
        expect(page.locator("#notices")).to_contain_text("The bus is down")


def test_circuits_follow_their_fibres_and_each_fibre_shows_its_use(page, tmp_path):
    places = {"west": (40, -120), "north": (50, -100), "east": (40, -80)}
    nodes = {name: {"degree": 1, "latitude": lat, "longitude": lon} for name, (lat, lon) in places.items()}
    switches = {name: {} for name in nodes} | {
        MARKED_UP_NODE: {"adapter": "polatis-scpi", "url": f"tcp://127.0.0.1:{free_port()}"}
    }
    fibres = [
        {"a": "west", "b": "north", "channels": 1, "km": 1900},
        {"a": "north", "b": "east", "channels": 4},
        {"a": "west", "b": MARKED_UP_NODE, "channels": 4},
    ]
    with (
        Daemon(tmp_path, nodes=nodes, switches=switches, fibres=fibres) as daemon,
        Client(daemon.bus_url) as client,
    ):
        client.submit("west", "east", FOR_EVER)
        page.goto(daemon.url)
        expect(page.locator("path.circuit title")).to_contain_text("Route: east → north → west")
        (circuit,), plates = boxes(page, "path.circuit"), boxes(page, ".plate")
        assert circuit["top"] < min(plate["bottom"] for plate in plates)
        expect(page.locator("#fibres-summary")).to_have_text("3 fibres · 2 of 9 channels in use · 1 full")
        expect(page.locator("#fibre-bars li", has_text="1,900 km")).to_contain_text("1 of 1")
        expect(page.locator("#fibre-bars li", has_text=MARKED_UP_NODE)).to_contain_text("a switch is down")
        expect(page.locator("#health li").last).to_have_text("3 of 4 switches up")
        expect(page.locator("#notices")).to_contain_text(f"Switch {MARKED_UP_NODE} is not in use")


def test_a_drain_is_shown_with_who_and_why_as_text(page, tmp_path):
    with Daemon(tmp_path, nodes=NODES, producers={"cli": {"operator": True}}) as daemon:
        reach = ["--bus", daemon.bus_url, "--timeout", "30s"]
        lightloom("submit", "tokyo", "seattle", FOR_EVER, "--id", "x", *reach)
        lightloom("drain", "--node", "seattle", "--reason", MARKED_UP_ID, *reach)
        page.goto(daemon.url)
        expect(page.locator("#notices")).to_contain_text(f"Node seattle is drained by cli: {MARKED_UP_ID}")
        expect(page.locator("#notices")).to_contain_text("Drained: seattle, sydney")
        expect(look_up(page, "x")).to_contain_text("Node seattle is drained by cli")
