"""A sender and a receiver over loopback, with the test in the place of the daemon."""

import asyncio
import contextlib
import random

import pytest
import structlog

from controller.client import Grant, Grants, Report
from controller.config.values import Address
from controller.mover.plain import sender as sender_module
from controller.mover.plain.frames import Header, frame
from controller.mover.plain.receiver import Receiver
from controller.mover.plain.sender import Sender
from controller.mover.totals import Totals
from tests.support.processes import eventually, free_port

SIZE = 100_000


def grant(id="x", received=0, bytes=SIZE, serial=1):
    return Grant("p", id, "a", "b", SIZE, received, bytes, 1, serial)


def piece(offset, length, id="x", tick=1):
    return frame(Header("p", id, tick, offset, length))


class Far:
    """The receiving end."""

    def __init__(self):
        self.totals, self.completions, self.counts = Totals(), [], {}
        self.receiver = Receiver(self.totals, lambda: self.completions.append(self.totals.bytes_verified))
        self.address = Address("127.0.0.1", free_port())
        self.serve = self.receiver.serve

    async def listen(self):
        self.server = await asyncio.start_server(lambda *streams: self.serve(*streams), *self.address)

    def expect(self, *grants, tick=1, finished=()):
        self.receiver.expect(Grants(tick, 1.0, [], list(grants), list(finished)))

    def reported(self):
        self.counts |= {report.id: report.received for report in self.receiver.take_reports()}
        return self.counts

    async def reaches(self, **counts):
        await eventually(lambda: self.reported() == counts, f"reports of {counts}")

    async def feed(self, data, end=True):
        """Return once the receiver has hung up."""
        reader, writer = await asyncio.open_connection(*self.address)
        with contextlib.closing(writer), contextlib.suppress(OSError):
            writer.write(data)
            if end:
                writer.write_eof()
            async with asyncio.timeout(60):
                assert await reader.read() == b""


@pytest.fixture
async def far():
    with structlog.testing.capture_logs() as logs:
        end = Far()
        end.logs = logs
        await end.listen()
        yield end
        end.server.close()
        end.receiver.close()


@pytest.fixture
async def near(far):
    totals = Totals()
    sender = Sender("b", far.address, totals)
    sender.totals = totals
    running = asyncio.create_task(sender.run())
    yield sender
    running.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await running


async def test_it_sends_what_is_granted_and_no_more(far, near):
    grants = [grant("x", bytes=40_001), grant("y", received=99_000, bytes=1000)]
    far.expect(*grants)
    near.grant(1, grants)
    await far.reaches(x=40_001, y=SIZE)
    assert far.completions == [41_001]
    # The daemon's count lags, and the sender goes on from its own.
    near.grant(2, [grant("x", received=30_000, bytes=70_000)])
    await far.reaches(x=SIZE, y=SIZE)
    assert (near.totals.bytes_sent, far.totals.bytes_verified) == (101_000, 101_000)


async def test_a_new_tick_replaces_the_last(far, near):
    far.expect(grant("x"), grant("y"))
    near.grant(1, [grant("x")])
    near.grant(2, [grant("y", bytes=5)])
    await far.reaches(x=0, y=5)
    assert near.totals.bytes_sent == 5


async def test_it_dials_until_the_peer_listens(far, near):
    far.server.close()
    far.expect(grant())
    near.grant(1, [grant()])
    await eventually(lambda: near._problem, "a refusal")
    await far.listen()
    await far.reaches(x=SIZE)


async def test_a_connection_that_swallows_everything_is_replaced(far, near, monkeypatch):
    async def swallow(reader, writer):
        far.serve = far.receiver.serve
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await reader.read()

    monkeypatch.setattr(sender_module, "_STALL_SECONDS", 0)
    far.serve = swallow
    far.expect(grant())
    near.grant(1, [grant()])
    await eventually(lambda: near.totals.bytes_sent == SIZE, "the first try")
    for tick in (2, 3, 4):
        near.grant(tick, [grant()])
    await far.reaches(x=SIZE)
    assert [entry["event"] for entry in far.logs] == ["nothing arrives; trying on"]


async def test_bytes_that_come_again_are_not_counted_again(far):
    far.expect(grant())
    await far.feed(piece(0, 60_000))
    await far.feed(piece(50_000, 50_000) + piece(0, SIZE))
    assert far.reported() == {"x": SIZE}
    assert far.totals == Totals(bytes_verified=SIZE, bytes_repeated=110_000)
    assert far.completions == [SIZE]


async def test_data_may_come_before_its_announcement(far):
    feeding = asyncio.create_task(far.feed(piece(700, 300, tick=5)))
    await eventually(lambda: far.receiver._strangers, "the connection")
    far.expect(tick=4)
    far.expect(grant(received=700), tick=5)
    await feeding
    assert (far.reported(), far.totals.bytes_verified) == ({"x": 1000}, 300)


async def test_reports_are_repeated_each_tick_until_finished(far):
    far.expect(grant(received=5))
    assert len(far.receiver.take_reports()) == 1
    assert far.receiver.take_reports() == []
    far.expect(tick=2)
    assert len(far.receiver.take_reports()) == 1
    far.expect(tick=3, finished=[("p", "x")])
    assert far.receiver.take_reports() == []


async def test_an_id_that_is_used_again_starts_from_nothing_at_both_ends(far, near):
    for tick in (1, 2):
        far.expect(grant(serial=tick), tick=tick)
        assert far.receiver.take_reports() == [Report("p", "x", 0, tick)]
        near.grant(tick, [grant(serial=tick)])
        await eventually(lambda tick=tick: len(far.completions) == tick, "the transfer")
    assert far.totals.bytes_verified == 2 * SIZE


async def test_only_what_the_daemon_has_not_counted_is_remembered_without_grants(far):
    far.expect(grant("counted", received=5), grant("x"))
    await far.feed(piece(0, 10))
    for tick in range(2, 6):
        far.expect(tick=tick)
    assert far.receiver.take_reports() == [Report("p", "x", 10, 1)]


async def test_a_corrupt_byte_is_never_reported(far):
    far.expect(grant())
    spoiled = bytearray(piece(1000, 1000))
    spoiled[-500] ^= 1
    await far.feed(piece(0, 1000) + spoiled + piece(2000, 1000), end=False)
    assert 1000 <= far.reported()["x"] <= 1500
    assert far.totals.corrupt_frames == 1
    assert "corrupt bytes in 'x'" in far.logs[0]["cause"]


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(b"GET / HTTP/1.1\r\n\r\n", id="http"),
        pytest.param(random.Random(1).randbytes(300_000), id="noise"),
        pytest.param(b"LLM1\0\5\xdd\xff\xff\xff\xff", id="huge array"),
        pytest.param(b"LLM1\0\0", id="empty header"),
        pytest.param(b'LLM1\0\x1b["p","x",1,0,9999999999999]', id="huge frame"),
        pytest.param(b'LLM1\0\x10["p","x",1,-1,1]', id="negative offset"),
        pytest.param(piece(1, 10), id="gap"),
        pytest.param(piece(0, SIZE + 1), id="past the end"),
        pytest.param(piece(0, 10, id="other"), id="not announced"),
        pytest.param(piece(0, 10)[:-10] + piece(0, 10, id="y")[-10:], id="another transfer's bytes"),
    ],
)
async def test_the_listener_hangs_up_on_garbage_and_goes_on(far, data, caplog):
    far.expect(grant())
    await far.feed(data, end=False)
    assert far.reported() == {"x": 0}
    await far.feed(piece(0, SIZE))
    assert far.reported() == {"x": SIZE}
    assert not caplog.records


async def test_idle_connections_neither_pile_up_nor_keep_a_peer_out(far):
    far.expect(grant())
    idle = [await asyncio.open_connection(*far.address) for _ in range(150)]
    await far.feed(piece(0, SIZE))
    assert far.reported() == {"x": SIZE}
    await eventually(lambda: sum(reader.at_eof() for reader, _ in idle) >= 22, "the oldest to go", timeout=5)
    for _, writer in idle:
        writer.close()
