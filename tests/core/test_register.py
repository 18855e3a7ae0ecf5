import random

from controller.core.register import Register
from controller.core.transfer import Transfer


def transfer(arrival, release):
    return Transfer(0.0, release, arrival, f"t{arrival}", "a", "b", 1, 1.0, 1)


def arrivals(register):
    return [each.arrival for each in register.oldest_first()]


def test_the_oldest_come_first_whatever_was_removed_or_replaced():
    register, transfers = Register(), [transfer(number, number // 7) for number in range(500)]
    for each in transfers:
        register.put(each)
    register.remove(transfers[::2])
    register.put(copy := transfer(1, 0))
    assert arrivals(register) == list(range(1, 500, 2))
    assert (len(register), register.get("t0")) == (250, None)
    assert register.get("t1") is copy


def test_sorting_restores_the_order_of_release():
    register, releases = Register(), random.Random(1).sample(range(500), 500)
    for number, release in enumerate(releases):
        register.put(transfer(number, release))
    register.sort()
    assert arrivals(register) == sorted(range(500), key=releases.__getitem__)
