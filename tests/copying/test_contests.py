"""The daemon's marks on the files that a transfer may replace."""

from types import SimpleNamespace

from msgspec.structs import replace

from controller.copying.browsing import found_in
from controller.protocol.files import FileCopy
from controller.protocol.listings import Answer, Entry, Question
from controller.service.ledger.files import Files, Whereabouts
from controller.service.producers.contests import Contests

QUESTION = Question("r", "b", b"t", 9000, producer="p", side="destination")
NAMES = [b"before", b"meanwhile", b"unfinished", b"elsewhere", b"never"]
ANSWER = Answer("r", "p", node="b", found=[Entry(name, "file") for name in NAMES])


def begin(files, name, node="b"):
    files.add(name, FileCopy(b"x", f"t/{name}".encode(), 1), Whereabouts(1, node, None))


def end(files, name):
    files.forget([SimpleNamespace(key=name)])


def test_a_transfer_that_ends_between_the_look_and_the_answer_still_counts():
    contests = Contests(files := Files())
    for name, node in (("before", "b"), ("meanwhile", "b"), ("unfinished", "b"), ("elsewhere", "c")):
        begin(files, name, node)
    end(files, "before")
    contests.note(QUESTION)
    end(files, "meanwhile")
    contests.note(QUESTION)
    marked = [each.entry.path for each in found_in(contests.mark(ANSWER)) if each.is_contested]
    assert marked == [b"meanwhile", b"unfinished"]


def test_an_answer_that_cannot_be_judged_has_no_marks_until_it_is_asked_for_again():
    contests = Contests(files := Files())
    assert contests.mark(replace(ANSWER, contested=b"")).contested is None
    contests.note(QUESTION)
    for _ in range(20_001):
        begin(files, "other")
        end(files, "other")
    assert contests.mark(ANSWER).contested is None
    contests.note(QUESTION)
    assert contests.mark(ANSWER).contested == b""
