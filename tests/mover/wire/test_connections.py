"""Movers in one process over the loopback, with the test in the place of the daemon."""

import asyncio
import contextlib
import socket
import threading
import time

import pytest
import structlog
from msgspec.structs import replace

from controller.mover.files import checksums, destination, source
from controller.mover.files.root import Root
from controller.mover.mover import Mover
from controller.mover.receive.connection import Receiver
from controller.mover.receive.incoming import Inbound
from controller.mover.role import Role
from controller.mover.wire.dialler import Dialler
from controller.mover.wire.peers import Peers
from controller.mover.wire.tls import Identity
from controller.protocol.files import FileCopy
from controller.protocol.grants import STREAMS, Card, Grant, Grants, Relay, Share
from controller.protocol.paths import DESTINATION_DISK, NETWORK, SOURCE_DISK, Pace, PeerNote
from tests.support.processes import eventually
from tests.support.sites import fill, partial_files

SIZE = 2_000_000
PATH = ("a", "r", "b")


class FakeSite:
    problem = card = notes = None

    def __init__(self, node):
        self.node, self.messages, self.reports = node, asyncio.Queue(), {}

    async def __aenter__(self):
        pass

    async def __aexit__(self, *_):
        pass

    async def grants(self):
        while True:
            self.last = await self.messages.get()
            yield self.last

    def report(self, reports):
        self.reports |= {report.id: report for report in reports}


class Network:
    def __init__(self, directory):
        self.directory, self.tick, self.paces = directory, 0, []
        self.sites, self.movers, self.cards, self.tasks = {}, {}, {}, {}

    async def start(self, node, identity=None, can=(), streams=None):
        """Stops the node's earlier mover."""
        await self.stop(node)
        (self.directory / node).mkdir(exist_ok=True)
        identity, server = identity or Identity(), socket.create_server(("127.0.0.1", 0))
        self.sites[node] = site = FakeSite(node)
        self.cards[node] = Card(*server.getsockname(), identity.fingerprint, can)
        role = Role(identity.fingerprint[:16], "host", node, time.monotonic)
        self.movers[node] = Mover(
            site, identity, Peers({}, {}), Root(node, self.directory / node), role, streams
        )
        self.tasks[node] = asyncio.create_task(self.movers[node].run(server))
        self.tasks[node].add_done_callback(lambda _: server.close())

    async def stop(self, node):
        if task := self.tasks.pop(node, None):
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

    @property
    def received(self):
        report = self.sites["b"].reports.get("x")
        assert not (report and report.failure), report
        return report.received if report else 0

    def grant(self, shares, relayed=None, received=None):
        """`relayed` is what the relay is told, if that differs."""
        self.tick += 1
        paths = tuple(Share(*each) for each in shares.items())
        counted = self.received if received is None else received
        file = FileCopy(b"x", b"x", SIZE)
        grant = Grant("p", "x", "a", "b", SIZE, counted, sum(shares.values()), 1, 1, file, paths)
        for node, site in self.sites.items():
            told = relayed if node == "r" and relayed is not None else shares
            relays = [Relay(nodes, size, 1, "ticket") for nodes, size in told.items() if len(nodes) > 2]
            lists = [grant] * (node == "a" and bool(shares)), [grant] * (node == "b" and bool(shares)), []
            site.messages.put_nowait(
                Grants(self.tick, 0.15, *lists, relays=relays, peers=[*self.cards.items()], paces=self.paces)
            )

    async def finish(self, shares, received=0):
        async with asyncio.timeout(60):
            # A restarted mover takes over the list of partial files after some ticks.
            while self.received < SIZE or partial_files(self.directory):
                self.grant(shares, received=max(received, self.received))
                await asyncio.sleep(0.1)
        assert (self.directory / "b/x").read_bytes() == (self.directory / "a/x").read_bytes()


@pytest.fixture
async def network(tmp_path):
    with structlog.testing.capture_logs() as logs:
        network = Network(tmp_path)
        network.logs = logs
        fill(tmp_path, {"a/x": SIZE})
        for node in "arb":
            await network.start(node)
        yield network
        for node in "arb":
            await network.stop(node)


async def test_a_file_takes_two_paths_and_no_more_than_is_granted(network):
    network.grant({("a", "b"): 300_000, PATH: 200_000})
    await eventually(lambda: network.movers["b"].totals.bytes_verified == 500_000, "the grant to arrive")
    assert 200_000 < network.movers["r"].totals.bytes_relayed < 210_000
    await network.finish({("a", "b"): 300_000, PATH: 200_000})
    assert network.movers["a"].totals.bytes_sent == SIZE


async def test_a_relay_forwards_only_what_it_was_told_to(network):
    network.grant({PATH: SIZE}, relayed={PATH: 100_000})
    await eventually(lambda: network.movers["r"].totals.bytes_relayed > 139_000, "its grant to be used")
    network.grant({PATH: SIZE}, relayed={})
    await eventually(lambda: network.tick == 9 or network.grant({PATH: SIZE}, relayed={}), "more ticks")
    assert network.movers["r"].totals.bytes_relayed < 140_000
    await network.finish({("a", "b"): SIZE})


async def test_a_relay_can_neither_read_nor_change_a_file(network, monkeypatch):
    loop, seen, harmed = asyncio.get_running_loop(), bytearray(), []

    async def tampering(sink, data, send=loop.sock_sendall):
        seen.extend(data)
        if len(seen) > 500_000 and len(data) > 1000 and not harmed:
            harmed.append(data := data[:500] + bytes([data[500] ^ 1]) + data[501:])
        await send(sink, data)

    monkeypatch.setattr(loop, "sock_sendall", tampering)
    await network.finish({PATH: SIZE})
    assert harmed
    assert (network.directory / "a/x").read_bytes()[1000:1032] not in seen


@pytest.mark.parametrize("node", ["a", "b"])
async def test_a_mover_with_another_key_gets_and_gives_nothing(network, node):
    """As the source it shows the published certificate, which anybody on the path can see."""
    published, impostor = Identity(), Identity()
    impostor.certificate, impostor.fingerprint = published.certificate, published.fingerprint
    await network.start(node, impostor)
    cause = "CERTIFICATE_VERIFY_FAILED" if node == "a" else "its key is not the one"
    await eventually(lambda: network.grant({("a", "b"): 1000}) or cause in str(network.logs), "a refusal")
    assert network.movers["b"].totals.bytes_verified == 0
    assert list((network.directory / "b").iterdir()) == []


@pytest.mark.parametrize("node", ["a", "r", "b"])
async def test_a_restart_goes_on_from_the_count_while_the_checksum_catches_up(network, monkeypatch, node):
    for module in (checksums, destination, source):
        monkeypatch.setattr(module, "NEAR_BYTES", 100_000)
    network.grant({PATH: 1_500_000})
    await eventually(lambda: network.movers["b"].totals.bytes_verified == 1_500_000, "the grant to arrive")
    network.grant({PATH: 0})
    await eventually(lambda: network.received == 1_500_000, "it to be synced")
    counted, before = network.received, network.movers["a"].totals
    await network.start(node)
    await network.finish({PATH: SIZE}, counted)
    assert before.bytes_sent + network.movers["a"].totals.bytes_sent * (node == "a") < SIZE + 600_000


async def test_a_connection_is_replaced_before_its_key_is_worn_out(network, monkeypatch):
    handshakes = []
    monkeypatch.setattr("controller.mover.send.connection.BYTES_PER_KEY", 500_000)
    monkeypatch.setattr(
        Identity, "connect", lambda *given, real=Identity.connect: handshakes.append(1) or real(*given)
    )
    await network.finish({("a", "b"): SIZE})
    assert len(handshakes) >= SIZE // 500_000


@pytest.fixture
def greetings(monkeypatch):
    """The path and the stream of each connection that a receiver has admitted."""
    seen, serve = [], Receiver.serve
    monkeypatch.setattr(
        Receiver, "serve", lambda *given: seen.append((given[2].nodes, given[2].stream)) or serve(*given)
    )
    return seen


@pytest.mark.parametrize("path", [("a", "b"), PATH], ids=["direct", "relayed"])
async def test_streams_share_a_file_and_stay_warm_through_ticks_without_a_grant(network, greetings, path):
    for node in "arb":
        await network.start(node, can=(STREAMS,), streams=4)
    network.grant({path: 1_000_000})
    sender, receiver = network.movers["a"].totals, network.movers["b"].totals
    await eventually(
        lambda: receiver.bytes_verified == 1_000_000 and len(greetings) == 4, "the grant to arrive"
    )
    await eventually(lambda: network.grant({}) or network.tick > 20, "ticks without a grant")
    await network.finish({path: SIZE})
    assert sorted(greetings) == [(path, stream) for stream in range(4)]
    assert sender.bytes_sent == SIZE


async def test_a_relay_dials_while_the_sender_does_and_the_streams_use_those_connections(
    network, greetings, monkeypatch
):
    dialled, dial = [], Dialler.dial
    monkeypatch.setattr(Dialler, "dial", lambda *given: dialled.append(given[1].node) or dial(*given))
    for node in "arb":
        await network.start(node, can=(STREAMS,))
    network.paces, sender = [Pace(PATH, SIZE, 1e8, 0.16)], network.sites.pop("a")
    network.grant({PATH: SIZE})
    await eventually(lambda: dialled == ["b"] * 8, "the relay to dial")
    sender.messages.put_nowait(replace(network.sites["r"].last, grants=network.sites["b"].last.incoming))
    await eventually(lambda: network.received == SIZE and len(greetings) == 8, "the file")
    assert dialled == ["b"] * 8 + ["r"] * 8


async def test_a_released_relay_gets_one_stream(network, greetings):
    for node in "ab":
        await network.start(node, can=(STREAMS,), streams=4)
    await network.finish({PATH: SIZE})
    assert set(greetings) == {(PATH, 0)}


async def test_what_the_dark_has_swallowed_takes_another_path_within_the_same_tick(network):
    for node in "arb":
        await network.start(node, can=(STREAMS,))
    network.grant({PATH: SIZE}, relayed={PATH: 100_000})
    await eventually(lambda: network.movers["r"].totals.bytes_relayed > 139_000, "the relay to fall silent")
    network.grant({("a", "b"): SIZE})
    await eventually(lambda: network.received == SIZE, "the file")


@pytest.mark.parametrize("cause", [SOURCE_DISK, DESTINATION_DISK, NETWORK])
async def test_a_sender_tells_what_it_waits_for(network, monkeypatch, cause):
    def slowly(real):
        return lambda *given: threading.Event().wait(0.05) or real(*given)

    if cause == NETWORK:
        network.paces = [Pace(("a", "b"), SIZE, 100_000)]
    else:
        owner, name = (source.Source, "read") if cause == SOURCE_DISK else (Inbound, "take")
        monkeypatch.setattr(owner, name, slowly(getattr(owner, name)))
    heard = []

    def agrees():
        network.grant({("a", "b"): SIZE})
        heard.append(network.sites["a"].notes)
        return heard[-30:] == [[PeerNote("b", cause)]] * 30

    await eventually(agrees, cause)
