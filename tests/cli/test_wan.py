"""`lightloom wan` as a switch. Its netns backend is in test_wan_netns."""

import signal
import socket
import sys

import pytest

from adapters import Circuit, UnreachableError
from adapters.emulator.errors import EmulatorError
from adapters.emulator.serve import run_emulator
from adapters.plugins import load_adapter
from controller.config import load_config, parse_config
from controller.wan import wan_layout
from tests.adapters.rigs import DIALECTS, NODES, Emulator
from tests.support.processes import free_port, lightloom

AB = Circuit("a", 0, "b", 1)


@pytest.mark.parametrize("dialect", DIALECTS)
async def test_one_config_serves_both_ends_through_a_kill(tmp_path, dialect):
    with Emulator(tmp_path, dialect) as emulator:
        adapter = load_adapter(dialect, load_config(emulator.config_file).adapter_settings())
        await adapter.apply([], [AB])
        assert await adapter.read() == {AB}
        emulator.kill()
        with pytest.raises(UnreachableError):
            await adapter.read()
        emulator.start()
        assert await adapter.read() == set()
        await adapter.apply([], [AB])
        assert await adapter.read() == {AB}
        assert emulator.stop(signal.SIGINT) == 0
        await adapter.close()
    for unwanted in ("Traceback", "Warning", "s3cret"):
        assert unwanted not in emulator.log()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_taken_address_is_named_and_no_host_key_is_put_in_its_name(tmp_path, dialect):
    emulator = Emulator(tmp_path, dialect)
    with socket.create_server(("127.0.0.1", emulator.port)):
        result = lightloom("wan", "--config", emulator.config_file)
    assert result.returncode == 1
    assert f"cannot listen on 127.0.0.1:{emulator.port}, from switch.url: address already" in result.stderr
    assert not (tmp_path / "hosts").exists()


SCPI = f'[switch]\nadapter = "polatis-scpi"\nurl = "tcp://127.0.0.1:{free_port()}"\n'
NETNS = ["wan", "--backend", "netns"]


@pytest.mark.parametrize(
    ("arguments", "config", "code", "message"),
    [
        (["wan"], NODES, 2, "'mock', which has no emulator"),
        (["wan"], NODES + '[switch]\nadapter = "polatis-scpi"', 2, "switch.url is missing"),
        (NETNS, SCPI + NODES + '[network]\nlink_rate = "100Gbps"', 2, "network.link_rate"),
        (NETNS, SCPI + NODES + "d = 65", 2, "64 ports a node"),
        (NETNS, SCPI + NODES + "".join(f"n{n} = 1\n" for n in range(252)), 2, "takes 254"),
        (["exec", "aa"], SCPI + NODES, 2, "no node 'aa'; did you mean 'a'?"),
        (["exec", "a"], SCPI + NODES, 1, "not running: start it with lightloom wan --backend netns"),
    ],
    ids=["mock", "no url", "too fast", "degree", "nodes", "unknown node", "not running"],
)
def test_what_cannot_work_gets_one_message(tmp_path, arguments, config, code, message):
    (tmp_path / "config.toml").write_text(config)
    result = lightloom(*arguments, "--config", tmp_path / "config.toml")
    assert (result.returncode, result.stdout) == (code, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyroute2", None)
    layout = wan_layout(parse_config(SCPI + NODES))
    with pytest.raises(EmulatorError, match=r"\[wan\] extra"):
        run_emulator(layout, netns=True, on_ready=print)
