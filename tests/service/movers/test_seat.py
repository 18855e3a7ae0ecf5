"""Which of a node's movers serves it."""

import pytest

from controller.protocol.grants import Card, ProgressEntry
from controller.protocol.instances import Introduction
from controller.service.movers.seat import Seat

CAN = ("parts", "files", "permits")


def mover(name, root="/data", host="dtn", can=CAN, **more):
    return ProgressEntry("", "", 0, can=can, mover=Introduction(name, host, root, **more))


def released(name):
    return ProgressEntry("", "", 0, can=CAN[:2], card=Card("dtn", 9750, name * 64))


class Node:
    def __init__(self):
        self.now, self.has_begun = 0.0, False
        self.seat = Seat("b", self.now, lambda: self.has_begun)

    def run(self, *movers, seconds=2):
        """Return who served meanwhile."""
        served = set()
        for _ in range(5 * seconds):
            self.now += 0.2
            for each in movers:
                self.seat.hear(each, self.now)
                self.seat.decide(self.now, 5)
                served.add(self.seat.holder and self.seat.holder.id[:3])
        return served - {None}

    def states(self):
        return {each.instance: each.state for each in self.seat.standings()}


@pytest.mark.parametrize("second", [mover("two", "/other"), mover("two", host="elsewhere"), released("2")])
def test_a_second_mover_never_serves_even_while_the_first_is_away(second):
    node, first = Node(), mover("one")
    assert node.run(first) == node.run(second, first) == {"one"}
    node.seat.lose(first)
    assert node.run(second, seconds=20) == set()
    assert "already has a file mover, at dtn:/data" in node.seat.why_empty
    assert node.run(second, mover("new")) == {"new"}


def test_a_new_daemon_hears_who_served_and_who_was_refused():
    assert Node().run(mover("two", "/other", uptime=99), mover("one", standing="serving")) == {"one"}
    assert Node().run(mover("two", "/other", uptime=1), mover("one", uptime=99)) == {"one"}
    assert Node().run(mover("two", standing="refused")) == set()


def test_a_mover_on_the_same_root_stands_by_and_takes_over():
    node, first, second = Node(), mover("one"), mover("two")
    assert node.run(first) == node.run(second, first) == {"one"}
    assert node.states() == {"one": "serving", "two": "waiting"}
    assert "two" in node.run(second)


@pytest.mark.parametrize("has_begun", [False, True])
def test_the_root_changes_only_between_transfers(has_begun):
    node, first = Node(), mover("one")
    node.run(first)
    node.seat.lose(first)
    node.has_begun = has_begun
    assert node.run(mover("two", "/other")) == (set() if has_begun else {"two"})
    assert ("transfers have begun under the root /data" in node.seat.why_empty) == has_begun


def test_a_file_mover_goes_before_one_without_a_root():
    node, rootless = Node(), mover("one", "", can=("parts", "permits"))
    node.run(rootless)
    node.run(rootless, mover("two"))
    assert node.states() == {"one": "waiting", "two": "serving"}


def test_the_movers_that_are_remembered_are_bounded():
    node = Node()
    node.run(mover("one"))
    assert node.run(*(mover(f"x{number}") for number in range(100)), mover("one")) == {"one"}
    assert len(node.seat.instances) == 16


def test_a_pool_serves_together_and_outlives_its_first_mover():
    node = Node()
    one, two = mover("one", pool="p"), mover("two", host="other", pool="p")
    node.run(one, two, mover("odd", host="third", pool="q"), mover("lone", host="fourth"))
    assert node.states() == {"one": "serving", "two": "serving", "odd": "refused", "lone": "refused"}
    assert [each.is_first for each in node.seat.standings()[:2]] == [True, False]
    node.has_begun = True
    node.seat.lose(one)
    assert node.run(two) == {"two"}
    node.seat.lose(two)
    assert node.run(mover("unmounted", pool="q")) == set()


def test_a_mover_of_a_pool_that_is_out_of_service_hands_over_its_seat():
    node, two = Node(), mover("two", host="other", pool="p")
    assert node.run(mover("one", pool="p"), two) == {"one"}
    assert node.run(mover("one", pool="p", problem="its root is away"), two) == {"two"}
