import asyncio
import itertools

import msgpack
import pytest

from controller.client.outbox import Outbox
from controller.protocol.messages import Event
from controller.protocol.requests import Submit
from tests.simulation.clock import virtual


@pytest.mark.parametrize("second_copy", ["accepted", "accepted unheard", "rejected"])
@virtual
async def test_a_rejection_is_final_only_once_no_copy_can_overturn_it(second_copy):
    sent = []
    outbox = Outbox(lambda payload: not sent.extend(msgpack.unpackb(payload)), 10_000)
    ticket = outbox.post([Submit("x", "a", "b", 1)])
    (ref,) = ticket.refs
    await asyncio.sleep(1.5)
    assert [each["ref"] for each in sent] == [ref, ref]
    outbox.hear([Event("rejected", "x", ref, code="backlog_full")])
    assert not ticket.done.is_set()
    if second_copy == "rejected":
        outbox.hear([Event("rejected", "x", sent[-1]["ref"], code="unknown_transfer")])
    else:
        if second_copy == "accepted unheard":
            outbox.hear([Event("status", "x", sent[-1]["ref"], state="running")])
            assert sent[-1] == sent[0]
        outbox.hear([Event("accepted", "x", ref)])
    assert ticket.answers[ref].code == ("backlog_full" if second_copy == "rejected" else None)


@pytest.mark.parametrize("lost_message", [None, 2])
@virtual
async def test_a_slow_daemon_gets_no_copies_but_those_of_a_lost_message(lost_message):
    messages, decided = asyncio.Queue(), []
    outbox = Outbox(lambda payload: not messages.put_nowait(msgpack.unpackb(payload)), 100_000)

    async def decide_100_a_second():
        for number in itertools.count():
            requests = await messages.get()
            if number != lost_message:
                await asyncio.sleep(len(requests) / 100)
                decided.extend(each["id"] for each in requests if each["op"] == "submit")
                outbox.hear([Event("accepted", each["id"], each["ref"]) for each in requests])

    daemon = asyncio.create_task(decide_100_a_second())
    for page in range(3):
        await outbox.post([Submit(f"{page}/{n}", "a", "b", 1) for n in range(2000)]).done.wait()
    daemon.cancel()
    assert len(decided) == len(set(decided)) == 6000
