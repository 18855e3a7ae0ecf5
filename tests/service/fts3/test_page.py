from playwright.sync_api import expect

from tests.service.http.test_page import browser, page  # noqa: F401
from tests.support.fts3 import Fts3, file, fts3_sites
from tests.support.sites import fill


def test_the_page_shows_jobs_without_naming_their_files(tmp_path, page):  # noqa: F811
    with fts3_sites(tmp_path) as sites:
        fts = Fts3(sites.port)
        page.goto(sites.daemon.url)
        expect(page.locator("#groups")).to_be_visible()
        expect(page.locator("#jobs")).to_be_hidden()
        fill(sites.roots["a"], {"private": 10})
        sites.movers["c"].stop()
        ended = fts.submit(file("a:private", "b:private"), file("a:private2", "b:private2"))
        waiting = fts.submit(file("c:private", "b:private3"))
        rows = page.locator("#jobs tbody tr")
        expect(rows.filter(has_text=ended)).to_contain_text("1 of 2, 1 failedFINISHEDDIRTY")
        expect(rows.filter(has_text=waiting)).to_contain_text("SUBMITTED: the mover at c has yet to tell")
        expect(page.locator("#jobs .heading")).to_contain_text("1 unfinished")
        assert "private" not in sites.daemon.get("/api/v1/state")[1]
