"""The listing of a mover and the merging in `copy`, joined without a broker."""

import errno
import os
import random
import struct
import tracemalloc

import pytest
from msgspec.structs import replace

from controller.config import section_from_environment
from controller.copying.browsing import Browser
from controller.copying.order import Order
from controller.copying.planning import Comparison
from controller.copying.summary import Summary
from controller.filepaths import Place
from controller.mover.files import folder_names
from controller.mover.files.listing import NotNowError
from controller.mover.files.root import Root
from controller.mover.listing_server import ListingServer
from controller.protocol.listings import ENVELOPE_BYTES, Answer, Entry, Question
from controller.protocol.messages import decode, encode
from tests.support.sites import fill

BUS = section_from_environment("bus", {})
NAMES = [b"a", b"a b", b"a.b", b"a0", b"a\x01", b"a\x01\x01", b"b", b"\xff"]


class Direct(Browser):
    """`meddle` may change each answer, or the disk. With `restarts`, each page comes from a new mover."""

    def __init__(self, folder, page_bytes=200, restarts=False, meddle=lambda answer: answer):
        super().__init__(BUS, "p", 1, print)
        self.folder, self.page_bytes, self.restarts, self.meddle = folder, page_bytes, restarts, meddle
        self.servers, self.entries = {}, {"a": 0, "b": 0}

    async def ask(self, question):
        node = question.node
        if self.restarts or node not in self.servers:
            (self.folder / node).mkdir(exist_ok=True)
            self.servers[node] = ListingServer(BUS, Root(node, self.folder / node), "")
        answer = self.servers[node].answer(replace(question, room_bytes=ENVELOPE_BYTES + self.page_bytes))
        self.abilities[node] = answer.can
        self.entries[node] += len(answer.found)
        return decode(encode(self.meddle(replace(answer, node=node))), Answer)


async def compared(browser):
    """The paths of the transfers below `t`, in order, and the summary."""
    summary = Summary("g")
    pages = Comparison(browser, Order(Place("a", b"t"), Place("b", b"t"), recursive=True), summary).pages()
    return [item.dst_path[2:] async for page in pages for item in page], summary


def plant(folder, paths):
    fill(folder, dict.fromkeys(paths, 1))
    for path in [folder, *folder.rglob("*")]:
        os.utime(path, ns=(0, 0))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("seed", range(10))
async def test_the_merge_finds_what_is_missing_however_the_pages_fall(tmp_path, monkeypatch, seed, restarts):
    monkeypatch.setattr(folder_names, "WINDOW_NAMES", 3)
    generator = random.Random(seed)
    paths = {b"/".join(generator.choices(NAMES, k=generator.randint(2, 4))) for _ in range(100)}
    paths = sorted(path for path in paths if not any(other.startswith(path + b"/") for other in paths))
    ours, theirs = (set(generator.sample(paths, len(paths) * 2 // 3)) for _ in "ab")
    plant(tmp_path / "a/t", ours)
    plant(tmp_path / "b/t", theirs)
    sent, summary = await compared(Direct(tmp_path, generator.randint(50, 400), restarts))
    assert (summary.already_there, summary.failed) == (len(ours & theirs), [])
    around = {path[: n + 1] for path in ours - theirs for n in range(len(path)) if path[n : n + 1] == b"/"}
    assert sorted(sent) == sorted(ours - theirs | around | {b""})
    for place, path in enumerate(sent):
        assert path[-1:] not in (b"/", b"") or not any(each.startswith(path) for each in sent[place + 1 :])


async def test_one_huge_folder_is_held_by_neither_end(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_names, "WINDOW_NAMES", 300)
    names = [f"{n:0250}" for n in range(3000)]
    plant(tmp_path / "a/t", names)
    (tmp_path / "b").mkdir()
    (tmp_path / "b/t").mkdir()
    for name in names:
        os.link(tmp_path / "a/t" / name, tmp_path / "b/t" / name)
    tracemalloc.start()
    try:
        _, summary = await compared(Direct(tmp_path, 10_000))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert summary.already_there == len(names)
    assert peak_bytes < 250 * len(names), "less than the names of one end"


async def test_what_only_the_destination_has_is_passed_over(tmp_path):
    plant(tmp_path / "a/t", ["a", "z"])
    plant(tmp_path / "b/t", ["a", "z", *(f"more/{n}" for n in range(300))])
    sent, summary = await compared(browser := Direct(tmp_path))
    assert (sent, summary.already_there) == ([], 2)
    assert browser.entries["b"] < 30


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("moved", ["t", "t/m"])
async def test_a_folder_that_is_moved_away_in_mid_listing_is_a_failure(tmp_path, restarts, moved):
    def move(answer):
        if answer.page == 1:
            (tmp_path / "a" / moved).rename(tmp_path / "a/elsewhere")
        return answer

    plant(tmp_path / "a/t", [f"m/{n}" for n in range(30)])
    _, summary = await compared(Direct(tmp_path, restarts=restarts, meddle=move))
    assert {each.code for each in summary.failed} == {"source_missing"}


async def test_an_unknown_kind_fails_that_entry_alone(tmp_path):
    def from_the_future(answer):
        found = [Entry(each.path, "door") if each.path == b"m" else each for each in answer.found]
        return replace(answer, found=found)

    plant(tmp_path / "a/t", ["a", "m", "z"])
    sent, summary = await compared(Direct(tmp_path, meddle=from_the_future))
    assert (sent, [each.path for each in summary.failed]) == ([b"a", b"z", b""], ["t/m"])
    assert "door" in summary.failed[0].message


@pytest.mark.parametrize("side", ["source", "destination", ""])
@pytest.mark.parametrize("names", [None, [b"in/x"]], ids=["walk", "look-up"])
@pytest.mark.parametrize("number", [errno.ESTALE, errno.EMFILE, errno.EACCES])
def test_only_an_error_that_lasts_makes_an_entry(tmp_path, monkeypatch, side, names, number):
    def refuse(name, stat=os.stat, **options):
        if name == b"x":
            raise OSError(number, os.strerror(number))
        return stat(name, **options)

    plant(tmp_path, ["in/a", "in/x"])
    monkeypatch.setattr(os, "stat", refuse)
    server, question = (
        ListingServer(BUS, Root("a", tmp_path), ""),
        Question("r", "a", b"", 9000, 0, names, side=side),
    )
    if number == errno.EACCES:
        answer = server.answer(question)
        assert (answer.found or answer.entries)[-1].kind == "unreadable"
    else:
        with pytest.raises(NotNowError, match=f"a:in/x cannot be read: {os.strerror(number)}"):
            server.answer(question)


@pytest.mark.parametrize("side", ["source", "destination"])
def test_a_walk_says_of_each_file_what_a_look_up_says(tmp_path, side):
    plant(tmp_path, names := ["a", "b acl", "c set-uid", "d/x", "d/y", "e", "f 1901", "g"])
    (tmp_path / "c set-uid").chmod(0o4755)
    os.utime(tmp_path / "f 1901", (0, -(2**31)))
    # The owner, a user who may do nothing, the group, the mask and the others.
    acl = [(1, 6, -1), (2, 0, 1234), (4, 4, -1), (0x10, 4, -1), (0x20, 4, -1)]
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in acl)
    os.setxattr(tmp_path / "b acl", "system.posix_acl_access", packed)
    server, question = ListingServer(BUS, Root("a", tmp_path), ""), Question("r", "a", b"", 9000, side=side)
    walked = [each for each in server.answer(question).found if each.kind == "file"]
    looked_up = server.answer(replace(question, names=[name.encode() for name in names])).found
    assert [each.at(b"") for each in walked] == looked_up
    assert walked[1].mode == (0o600 if side == "source" else 0o644)
