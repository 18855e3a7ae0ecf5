"""Both hardware adapters against the emulated switch."""

import asyncio
import sys

import pytest
from structlog.testing import capture_logs

from adapters import AdapterSettings, Circuit, RefusedError, SettingsError, UnreachableError
from adapters.conformance import check_adapter
from adapters.emulator.listener import listen
from adapters.emulator.switch import BadPortError
from adapters.plugins import load_adapter
from adapters.polatis.session import CrossConnect
from tests.adapters.rigs import DIALECTS, PASSWORD, PORTS, make_rig

AB, BC, CA = Circuit("a", 0, "b", 1), Circuit("b", 0, "c", 1), Circuit("c", 0, "a", 1)
AB_HALVES, BC_HALVES = [(1, 20), (4, 17)], [(3, 21), (5, 19)]


@pytest.fixture(params=DIALECTS)
def rig(request, tmp_path):
    return make_rig(request.param, tmp_path)


@pytest.fixture
async def adapter(rig):
    async with rig.serving(), rig.adapter() as adapter:
        yield adapter


def patch(rig, *pairs):
    rig.switch.change(add=[CrossConnect(*pair) for pair in pairs])


def misbehave(rig, change):
    """Put `change(obey, free, add)` in the place of the switch's own."""
    obey = rig.switch.change
    rig.switch.change = lambda free=(), add=(): change(obey, list(free), list(add))


async def test_conformance_leaves_the_neighbours_alone(rig):
    patch(rig, (6, 24), (8, 22), (16, 32))
    async with rig.serving():
        await check_adapter(lambda settings: load_adapter(rig.dialect, settings), rig.settings())
    assert rig.switch.cross_connects == [(6, 24), (8, 22), (16, 32)]


async def test_a_circuit_is_two_cross_connects_on_the_cabled_ports(rig, adapter):
    await adapter.apply([], [CA])
    assert rig.switch.cross_connects == [(2, 23), (7, 18)]


@pytest.mark.parametrize("left", [[(1, 20)], [(4, 17)], [(1, 21)], [(1, 17)], [(1, 21), (7, 20), (4, 18)]])
async def test_half_circuits_are_not_reported_and_give_way(rig, adapter, left):
    patch(rig, *left)
    assert await adapter.read() == set()
    await adapter.apply([], [AB])
    assert rig.switch.cross_connects == AB_HALVES


async def test_removing_a_circuit_removes_what_is_left_of_it(rig, adapter):
    patch(rig, (4, 17))
    await adapter.apply([AB], [])
    assert rig.switch.cross_connects == []


@pytest.mark.parametrize("theirs", [(1, 30), (14, 17)])
async def test_a_port_joined_to_someone_elses_is_refused_by_name(rig, adapter, theirs):
    patch(rig, theirs)
    with pytest.raises(RefusedError, match=r"a:0 .* someone has joined") as refusal:
        await adapter.apply([AB], [AB, BC])
    assert refusal.value.ports == {("a", 0)}
    assert rig.switch.cross_connects == sorted([theirs, *BC_HALVES])


async def test_ports_out_of_service_are_refused_by_name(rig, adapter):
    rig.switch.failed_ports.add(20)
    rig.switch.set_enabled([7], False)
    with pytest.raises(RefusedError, match=r"20, which is failed.*7, which is disabled") as refusal:
        await adapter.apply([], [AB, BC, CA])
    assert refusal.value.ports == {("b", 1), ("c", 0)}
    assert rig.switch.cross_connects == BC_HALVES


async def test_two_additions_cannot_share_a_port(rig, adapter):
    with pytest.raises(RefusedError, match="a:0 is busy"):
        await adapter.apply([], [AB, AB, Circuit("a", 0, "c", 0)])
    assert rig.switch.cross_connects == AB_HALVES


@pytest.mark.parametrize("atomic", [True, False])
async def test_a_silent_refusal_is_found_and_leaves_no_half(rig, adapter, atomic):
    def change(obey, free, add):
        if atomic and (1, 20) in add:
            raise BadPortError("no")
        obey(free, [each for each in add if each != (1, 20)])

    misbehave(rig, change)
    with pytest.raises(RefusedError, match="did not make circuit a:0-b:1"):
        await adapter.apply([], [AB, BC])
    assert rig.switch.cross_connects == BC_HALVES


async def test_a_switch_that_takes_only_short_commands_is_served(rig, adapter):
    misbehave(rig, lambda obey, free, add: obey(free, add) if len(free + add) <= 2 else None)
    await adapter.apply([], [AB, BC, CA])
    assert await adapter.read() == {AB, BC, CA}
    await adapter.apply([AB, BC, CA], [])
    assert rig.switch.cross_connects == []


async def test_a_removal_that_fails_is_reported_and_its_ports_are_not_reused(rig, adapter):
    await adapter.apply([], [AB])
    misbehave(rig, lambda obey, free, add: obey([], add))
    with pytest.raises(RefusedError, match="kept cross-connect 1-20") as refusal:
        await adapter.apply([AB], [Circuit("a", 0, "c", 0), BC])
    assert refusal.value.ports == set(AB.ports)
    assert await adapter.read() == {AB, BC}


async def test_a_change_cancelled_as_the_switch_makes_it_confuses_no_later_call(rig, adapter):
    call = asyncio.create_task(adapter.apply([], [AB]))
    misbehave(rig, lambda obey, free, add: (obey(free, add), call.cancel()))
    with pytest.raises(asyncio.CancelledError):
        await call
    patch(rig, *BC_HALVES)
    assert await adapter.read() == {AB, BC}


async def test_it_reconnects_by_itself(rig):
    async with rig.adapter() as adapter:
        async with rig.serving():
            await adapter.apply([], [AB])
        async with rig.serving():
            assert await adapter.read() == {AB}
        with pytest.raises(UnreachableError, match=f"127.0.0.1:{rig.port}: connection refused"):
            await adapter.read()
        async with rig.serving():
            assert await adapter.read() == {AB}


async def test_a_silent_switch_times_out(rig):
    async with (
        listen(lambda reader, writer: reader.read(), host="127.0.0.1", port=rig.port),
        rig.adapter(timeout_seconds=0.2) as adapter,
    ):
        with pytest.raises(UnreachableError, match=r"no answer within 0\.2 s"):
            await adapter.read()


@pytest.mark.parametrize(
    "reply",
    [b"", b"HTTP/1.1 400 \x1b[31m\xff\r\n" * 3, b"x\n16,16\n(@1,2),(@17)\n", b"9" * 2**21],
    ids=["nothing", "web", "uneven", "endless"],
)
async def test_another_kind_of_server_is_unreachable(rig, reply):
    async def talk(reader, writer):
        await reader.readline()
        writer.write(reply)
        writer.write_eof()
        await reader.read()

    async with listen(talk, host="127.0.0.1", port=rig.port), rig.adapter() as adapter:
        with pytest.raises(UnreachableError) as failure:
            await adapter.read()
    assert str(failure.value).isprintable()
    assert len(str(failure.value)) < 300


async def test_cabling_beyond_the_switch_is_refused(rig):
    async with rig.serving(), rig.adapter(ports={"a": (1,), "b": (17,)}) as adapter:
        with pytest.raises(SettingsError, match=r"nodes\.b is cabled to switch port 17, .* 16x16"):
            await adapter.apply([], [Circuit("a", 0, "b", 0)])
    assert rig.switch.cross_connects == []


async def test_a_switch_without_sides_needs_an_egress_offset(rig):
    rig.switch.product["model-name"] = "N-VST-32xCC-LU1"
    async with rig.serving(), rig.adapter() as guessing, rig.adapter(egress_offset="16") as told:
        with pytest.raises(SettingsError, match="egress_offset"):
            await guessing.read()
        await told.apply([], [AB])
    assert rig.switch.cross_connects == AB_HALVES


async def test_a_dry_run_logs_commands_and_never_connects(rig):
    callers = []

    async def talk(reader, writer):
        callers.append(writer)

    async with listen(talk, host="127.0.0.1", port=rig.port):
        with capture_logs() as logs:
            async with rig.adapter(dry_run="true", egress_offset=16) as adapter:
                await adapter.apply([], [AB])
                assert await adapter.read() == {AB}
                await adapter.apply([AB], [])
                assert await adapter.read() == set()
    addition, removal = (entry["command"] for entry in logs if "command" in entry)
    if rig.dialect == "polatis-scpi":
        assert addition == ":oxc:swit:conn:add (@1,4),(@20,17)"
        assert removal == ":oxc:swit:conn:sub (@1,4),(@20,17)"
    else:
        assert "<pair><ingress>1</ingress><egress>20</egress></pair>" in addition
        assert removal.count('operation="delete"') == 2
    assert not callers


LOGIN = {"url": "ssh://127.0.0.1:1", "username": "admin", "password": PASSWORD}


@pytest.mark.parametrize(
    ("dialect", "options", "message"),
    [
        ("scpi", {}, "switch.url is missing"),
        ("scpi", {"url": "ssh://127.0.0.1"}, 'must look like "tcp://'),
        ("scpi", {"url": "tcp://127.0.0.1:99999"}, "switch.url must look"),
        ("scpi", {"url": "tcp://127.0.0.1", "dryrun": True}, "did you mean switch.dry_run"),
        ("scpi", {"url": "tcp://127.0.0.1", "egress_offset": 4}, "below the highest port in use, 7"),
        ("netconf", {**LOGIN, "url": f"ssh://admin:{PASSWORD}@127.0.0.1"}, "must hold no login"),
        ("netconf", {**LOGIN, "username": ""}, "switch.username is missing"),
        ("netconf", {**LOGIN, "password": ""}, "switch.password_file is missing"),
        ("netconf", {**LOGIN, "host_key": "aa:bb"}, "must be a fingerprint"),
        ("netconf", {**LOGIN, "host_key": "x", "known_hosts": "y"}, "keep one"),
    ],
)
def test_bad_options_are_named(dialect, options, message):
    with pytest.raises(SettingsError, match=message) as failure:
        load_adapter(f"polatis-{dialect}", AdapterSettings(ports=PORTS, options=options))
    assert PASSWORD not in str(failure.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncssh", None)
    with pytest.raises(SettingsError, match=r"\[netconf\] extra"):
        load_adapter("polatis-netconf", AdapterSettings(ports=PORTS, options=LOGIN))
