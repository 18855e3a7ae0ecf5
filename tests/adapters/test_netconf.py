"""What only NETCONF has: host keys, logins, framing and model revisions."""

import asyncio
import logging
import stat
import traceback

import asyncssh
import pytest
from structlog.testing import capture_logs

from adapters import Circuit, UnreachableError
from adapters.emulator.netconf import NetconfService
from adapters.emulator.ssh import HOST_KEY_FILE, serve_ssh
from adapters.polatis.framing import NETCONF, Channel
from adapters.polatis.options import NetconfOptions
from adapters.polatis.session import SessionError
from tests.adapters.rigs import PASSWORD, make_rig

AB = Circuit("a", 0, "b", 1)


@pytest.fixture
def rig(tmp_path):
    return make_rig("polatis-netconf", tmp_path)


def fingerprint(rig):
    return asyncssh.read_private_key(rig.directory / HOST_KEY_FILE).get_fingerprint()


async def test_the_emulator_keeps_its_key_private_and_introduces_it_once(rig):
    (rig.directory / "hosts").write_text("# no newline at the end")
    for _ in range(2):
        async with rig.serving(), rig.adapter() as adapter:
            assert await adapter.read() == set()
    comment, line = (rig.directory / "hosts").read_text().splitlines()
    assert comment == "# no newline at the end"
    assert line.startswith(f"[127.0.0.1]:{rig.port} ssh-ed25519 ")
    assert stat.S_IMODE((rig.directory / HOST_KEY_FILE).stat().st_mode) == 0o600


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_known_hosts_may_come_from_windows_and_hold_a_stray_line(rig, encoding):
    (rig.directory / "hosts").write_bytes("stray\r\n".encode(encoding))
    async with rig.serving(), rig.adapter() as adapter:
        assert await adapter.read() == set()
    stray, line = (rig.directory / "hosts").read_text(encoding).splitlines()
    assert (stray, line.split()[1]) == ("stray", "ssh-ed25519")


async def test_a_fingerprint_can_stand_for_known_hosts(rig):
    async with rig.serving(), rig.adapter(known_hosts="", host_key=fingerprint(rig)) as adapter:
        assert await adapter.read() == set()


@pytest.fixture(scope="module")
def host_keys():
    kinds = ("ssh-rsa", "ssh-ed25519", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384")
    return {kind: asyncssh.generate_private_key(kind) for kind in kinds}


@pytest.fixture
def connections(host_keys, monkeypatch):
    """Gives the emulator several keys and a certificate, as OpenSSH may have, and counts its connections."""
    listen, seen = asyncssh.listen, []
    key, authority = host_keys["ssh-ed25519"], asyncssh.generate_private_key("ssh-ed25519")
    keys = [(key, authority.generate_host_certificate(key, "switch"))]
    keys += [each for each in host_keys.values() if each is not key]

    def listen_with_all(*address, server_factory, **options):
        options["server_host_keys"] = keys
        return listen(*address, server_factory=lambda: seen.append(1) or server_factory(), **options)

    monkeypatch.setattr(asyncssh, "listen", listen_with_all)
    return seen


@pytest.mark.parametrize("kind", ["ssh-rsa", "ssh-ed25519", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384"])
async def test_any_of_a_switchs_keys_can_be_trusted(rig, host_keys, connections, kind):
    key = host_keys[kind]
    (rig.directory / "one").write_bytes(b"[127.0.0.1]:%d %b" % (rig.port, key.export_public_key()))
    async with rig.serving():
        for trust in ({"known_hosts": "", "host_key": key.get_fingerprint()}, {"known_hosts": "one"}):
            async with rig.adapter(**trust) as adapter:
                assert await adapter.read() == set()
                await adapter.close()
                connections.clear()
                assert await adapter.read() == set()
                assert len(connections) == 1


async def test_a_fingerprint_of_none_of_the_keys_shows_them_all(rig, host_keys, connections, caplog):
    caplog.set_level(logging.INFO, "asyncssh")
    async with rig.serving(), rig.adapter(known_hosts="", host_key=f"SHA256:{'A' * 43}") as adapter:
        with pytest.raises(UnreachableError, match="host key") as failure:
            await adapter.read()
    assert [kind for kind, key in host_keys.items() if key.get_fingerprint() not in str(failure.value)] == []
    assert "Beginning auth" not in caplog.text


@pytest.mark.parametrize("trust", ["default", "absent", "changed", "pinned"])
async def test_an_untrusted_key_is_shown_and_gets_no_password(rig, trust, monkeypatch, caplog):
    monkeypatch.setenv("HOME", str(rig.directory))
    other = asyncssh.generate_private_key("ssh-ed25519")
    (rig.directory / "changed").write_bytes(b"[127.0.0.1]:%d %b" % (rig.port, other.export_public_key()))
    options = {
        "default": {"known_hosts": ""},
        "pinned": {"known_hosts": "", "host_key": other.get_fingerprint()},
    }.get(trust, {"known_hosts": trust})
    caplog.set_level(logging.INFO, "asyncssh")
    async with rig.serving(), rig.adapter(**options) as adapter:
        with pytest.raises(UnreachableError, match="host key") as failure:
            await adapter.read()
    assert fingerprint(rig) in str(failure.value)
    assert "Beginning auth" not in caplog.text


async def test_passwords_stay_out_of_errors_and_logs(rig, caplog):
    caplog.set_level(logging.DEBUG, "asyncssh")
    with capture_logs() as logs:
        async with rig.serving(), rig.adapter(password=f"{PASSWORD}!") as adapter:
            with pytest.raises(UnreachableError, match="refused the login of 'admin'") as failure:
                await adapter.read()
    assert "Beginning auth" in caplog.text
    options = rig.settings().parse_options(NetconfOptions)
    assert "s3cret" not in f"{traceback.format_exception(failure.value)} {logs} {caplog.text} {options}"


async def test_an_old_revision_calls_the_list_pairs(rig):
    options = rig.settings().parse_options(NetconfOptions)
    service = NetconfService(rig.switch, revision="2017-05-26")
    async with serve_ssh(options, rig.directory, service.talk), rig.adapter() as adapter:
        await adapter.apply([], [AB])
        assert await adapter.read() == {AB}
        await adapter.apply([AB], [])
    assert rig.switch.cross_connects == []


async def test_late_answers_to_a_repeated_first_question_are_passed_over(rig):
    async def talk(channel):
        receive, held = channel.receive, []

        async def slowly():
            request = held.pop() if held else await receive()
            if request.get("message-id") == "1":
                held.append(await receive())
            return request

        channel.receive = slowly
        await NetconfService(rig.switch).talk(channel)

    options = rig.settings().parse_options(NetconfOptions)
    async with serve_ssh(options, rig.directory, talk), rig.adapter() as adapter:
        await adapter.apply([], [AB])
        assert await adapter.read() == {AB}


async def test_a_device_without_the_model_is_named(rig):
    async def talk(channel):
        await channel.greet(session_id=1)
        await channel.receive()

    options = rig.settings().parse_options(NetconfOptions)
    async with serve_ssh(options, rig.directory, talk), rig.adapter() as adapter:
        with pytest.raises(UnreachableError, match="does not offer the Polatis"):
            await adapter.read()


async def greeted(version, then):
    """A channel whose other side says hello and `then`, a byte at a time."""
    capability = f"<capability>urn:ietf:params:netconf:base:{version}</capability>"
    reader = asyncio.StreamReader()
    reader.feed_data(
        f'<hello xmlns="{NETCONF}"><capabilities>{capability}</capabilities></hello>]]>]]>'.encode()
    )
    reader.feed_data(then)
    reader.feed_eof()
    channel = Channel(lambda _: reader.read(1), lambda _: None)
    await channel.greet()
    return channel


@pytest.mark.parametrize(
    ("version", "message"), [("1.0", b"\n<a>#\n##\n</a>]]>]]>"), ("1.1", b"\n#4\n<a>#\n#8\n\n##\n</a>\n##\n")]
)
async def test_both_framings_are_read(version, message):
    channel = await greeted(version, message * 2)
    assert [(await channel.receive()).text for _ in range(2)] == ["#\n##\n"] * 2


@pytest.mark.parametrize(
    ("version", "message", "cause"),
    [
        ("1.1", b"\n#4000000000\n", "over 4,194,304 bytes"),
        ("1.1", b"\n#-1\n", "chunk size"),
        ("1.1", b"\n#9\n<a/>", "closed"),
        ("1.0", b"<a>]]>]]>", "bad XML"),
        ("1.0", b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>]]>]]>', "bad XML"),
    ],
)
async def test_bad_messages_end_the_session(version, message, cause):
    channel = await greeted(version, message)
    with pytest.raises(SessionError, match=cause):
        await channel.receive()
