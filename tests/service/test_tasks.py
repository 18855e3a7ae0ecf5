import asyncio

import pytest

from controller.service.tasks import together


async def test_a_failure_stops_the_others_and_is_raised_as_it_is():
    stopped = []

    async def waits():
        try:
            await asyncio.Event().wait()
        finally:
            stopped.append(True)

    async def fails():
        raise KeyError

    with pytest.raises(KeyError):
        await together(waits=waits(), fails=fails())
    assert stopped == [True]


async def test_a_cancellation_that_comes_with_a_failure_is_not_lost():
    async def fails():
        caller.cancel()
        raise KeyError

    caller = asyncio.create_task(together(fails=fails()))
    await asyncio.wait([caller])
    assert caller.cancelled()


async def test_the_first_failure_is_raised_and_not_its_consequence():
    broken = asyncio.Event()

    async def follower():
        await broken.wait()
        raise KeyError

    async def cause():
        broken.set()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        await together(follower=follower(), cause=cause())
