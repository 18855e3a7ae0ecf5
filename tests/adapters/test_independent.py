"""Our adapters and our emulator could share a mistake. Here each meets software that others wrote."""

import asyncio
import getpass
import os
import re
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import asyncssh
import pytest
import pyvisa
from ncclient import manager
from ncclient.operations import RPCError
from ncclient.xml_ import to_ele
from structlog.testing import capture_logs

from adapters import Circuit
from adapters.conformance import check_adapter
from adapters.emulator.netconf import NetconfService
from adapters.polatis.framing import NETCONF, POLATIS
from adapters.polatis.netconf import NetconfAdapter
from adapters.polatis.session import CrossConnect
from tests.adapters.rigs import PASSWORD, Emulator, make_rig
from tests.support import needs
from tests.support.processes import Server

MODEL = "reference/yang/optical-switch@2018-03-22.yang"


def test_pyvisa_drives_the_emulator(tmp_path):
    with Emulator(tmp_path) as emulator:
        address = f"TCPIP0::127.0.0.1::{emulator.port}::SOCKET"
        with pyvisa.ResourceManager("@py").open_resource(
            address, read_termination="\r\n", write_termination="\n", timeout=30_000
        ) as device:
            assert device.query("*IDN?").split(",")[:2] == ["Polatis", "I-OST-16x16-EMULATED"]
            assert device.query(":OXC:SWITch:SIZE?") == "16,16"
            assert device.query("oxc:swit:conn:stat?") == "(@),(@)"
            device.write(":oxc:swit:conn:add (@1,2),(@17,18)")
            assert device.query(":oxc:swit:conn:add (@3), (@17);*opc?;") == "1"
            assert device.query(":OXC:SWITch:CONNect:STATe?") == "(@2,3),(@18,17)"
            assert [device.query(f":oxc:swit:conn:port? {port}") for port in (2, 17, 1)] == [
                '"18"',
                '"3"',
                '""',
            ]
            device.write(":oxc:swit:conn:sub (@2),(@)")
            device.write(":oxc:swit:conn:add (@4,17),(@20,5)")
            assert device.query(":oxc:swit:conn:stat?") == "(@3),(@17)"
            assert device.query(":system:error?").startswith("-222, ")
            assert device.query(":syst:err:all?") == '0, "No error"'
            device.write(":oxc:swit:conn:only (@5),(@32);:oxc:swit:port:dis (@2,4);:oxc:swit:port:enab (@4)")
            assert device.query(":oxc:swit:port:stat? (@2,4);:oxc:swit:conn:stat?") == "(D,E);(@5),(@32)"
            assert device.query("*rst;:oxc:swit:conn:stat?") == "(@),(@)"


def test_ncclient_drives_the_emulator(tmp_path):
    def edit(pairs):
        body = f'<cross-connects xmlns="{POLATIS}">{pairs}</cross-connects>'
        session.edit_config(
            f'<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">{body}</config>', target="running"
        )

    def get(container, *leaves):
        data = session.get(("subtree", f'<{container} xmlns="{POLATIS}"/>')).data_ele
        return [element.text for element in data.iter(*(f"{{{POLATIS}}}{leaf}" for leaf in leaves))]

    with Emulator(tmp_path, "polatis-netconf") as emulator:
        host_key = (tmp_path / "hosts").read_text().split()[2]
        login = {"username": "admin", "password": PASSWORD, "allow_agent": False, "look_for_keys": False}
        with manager.connect(host="127.0.0.1", port=emulator.port, hostkey_b64=host_key, **login) as session:
            assert get("product-information", "manufacturer") == ["Polatis"]
            edit("".join(f"<pair><ingress>{n}</ingress><egress>{n + 16}</egress></pair>" for n in (1, 2, 3)))
            edit(
                '<pair nc:operation="delete"><ingress>1</ingress></pair>'
                '<pair operation="delete"><ingress>3</ingress></pair>'
                "<pair><ingress>2</ingress><egress>30</egress></pair>"
            )
            for pairs, tag in [
                ('<pair nc:operation="delete"><ingress>1</ingress></pair>', "data-missing"),
                ("<pair><ingress>1</ingress></pair>", "missing-element"),
                ("<pair><ingress>1</ingress><egress>33</egress></pair>", "invalid-value"),
            ]:
                with pytest.raises(RPCError) as refusal:
                    edit(f"<pair><ingress>9</ingress><egress>25</egress></pair>{pairs}")
                assert refusal.value.tag == tag
            assert get("cross-connects", "ingress", "egress") == ["2", "30"]
            assert "<egress>30</egress>" in session.get_config("running").data_xml
            session.dispatch(
                to_ele(f'<port-set-state xmlns="{POLATIS}"><port-disab>2</port-disab></port-set-state>')
            )
            assert get("port-config", "status")[:3] == ["ENABLED", "DISABLED", "ENABLED"]


class Netconfd(Server):
    """Debian's NETCONF server, holding the vendor's model and knowing nothing of ours."""

    def __init__(self, directory, port):
        # netconfd cannot parse the model's two decimal ranges, which concern power monitors.
        model = directory / Path(MODEL).name
        model.write_text(re.sub(r"range -?\d+\.0\.\.\d+\.0;", "", needs.shared(MODEL).read_text()))
        self.socket, self.port = directory / "socket", port
        # netconfd overlooks a request that it reads together with the hello, as it may on a busy machine.
        self.bunches_next_hello = True
        command = [
            needs.program("netconfd", "netconfd"),
            f"--module={model}",
            "--target=running",
            "--no-startup",
        ]
        command += [
            f"--superuser={getpass.getuser()}",
            f"--port={port}",
            f"--ncxserver-sockname={self.socket}",
        ]
        super().__init__(
            command, directory / "log", cwd=directory, env={**os.environ, "HOME": str(directory)}
        )

    def ready(self):
        return self.socket.exists()

    async def subsystem(self, process):
        """What sshd would do."""
        child = await asyncio.create_subprocess_exec(
            needs.program("netconf-subsystem", "netconfd"),
            f"--ncxserver-sockname={self.port}@{self.socket}",
            env={"USER": getpass.getuser(), "SSH_CONNECTION": f"127.0.0.1 1 127.0.0.1 {self.port}"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

        async def pipe(reader, writer):
            try:
                if reader is process.stdin and self.bunches_next_hello:
                    self.bunches_next_hello = False
                    writer.write(await reader.readuntil(b"\n##\n"))
                while data := await reader.read(65536):
                    writer.write(data)
            finally:
                writer.close()

        pipes = pipe(process.stdin, child.stdin), pipe(child.stdout, process.stdout)
        await asyncio.gather(*pipes, child.wait(), return_exceptions=True)


async def test_the_netconf_adapter_conforms_on_netconfd(tmp_path):
    class Login(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, password):
            return password == PASSWORD

    rig, key, sessions = (
        make_rig("polatis-netconf", tmp_path),
        asyncssh.generate_private_key("ssh-ed25519"),
        [],
    )
    # pytest's own folders are too long for the name of a Unix socket.
    with tempfile.TemporaryDirectory() as short, Netconfd(Path(short), rig.port) as netconfd:
        async with asyncssh.listen(
            "127.0.0.1",
            rig.port,
            server_factory=Login,
            server_host_keys=[key],
            process_factory=lambda process: sessions.append(asyncio.create_task(netconfd.subsystem(process))),
            encoding=None,
        ):
            settings = rig.settings(known_hosts="", host_key=key.get_fingerprint(), egress_offset=16)
            with capture_logs() as logs:
                await check_adapter(NetconfAdapter, settings)
            await asyncio.wait(sessions, timeout=30)
    assert [entry for entry in logs if entry["log_level"] == "warning"] == []


def yanglint(directory, kind, xml):
    (directory / "payload.xml").write_text(xml)
    command = [needs.program("yanglint", "libyang2-tools"), "-t", kind, needs.shared(MODEL), "payload.xml"]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True)


async def test_yanglint_accepts_the_adapters_edits(tmp_path):
    circuits = [Circuit("a", 0, "b", 1), Circuit("b", 0, "c", 1)]
    with capture_logs() as logs:
        async with make_rig("polatis-netconf", tmp_path).adapter(dry_run=True) as adapter:
            await adapter.apply([], circuits)
            await adapter.apply(circuits, [])
    addition, removal = (re.search("<config>(.*)</config>", e["command"])[1] for e in logs if "command" in e)
    assert yanglint(tmp_path, "config", addition).returncode == 0
    # The operation attribute belongs to a model that yanglint does not carry. netconfd checks it above.
    assert yanglint(tmp_path, "edit", removal.replace(' nc:operation="delete"', "")).returncode == 0
    assert "egress" in yanglint(tmp_path, "config", re.sub(r"<egress>\d+</egress>", "", addition)).stderr


async def test_yanglint_accepts_the_emulators_data(tmp_path):
    switch = make_rig("polatis-netconf", tmp_path).switch
    switch.change(add=[CrossConnect(1, 17)])
    reply = NetconfService(switch).answer(ElementTree.fromstring(f'<rpc xmlns="{NETCONF}"><get/></rpc>'))
    data = reply.removeprefix("<data>").removesuffix("</data>")
    assert yanglint(tmp_path, "get", data).returncode == 0
    assert yanglint(tmp_path, "get", data.replace("ENABLED", "ON")).returncode != 0
