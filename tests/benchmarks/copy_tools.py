"""The tools that Lightloom's copies are measured against, each run as its own users would run it.

Each is a server for the folder `root`. `copy` returns the command that fills `name` in it from `source`.
"""

import getpass
import json
import os
import shutil
import socket
import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.support.processes import Server, free_port


class Ends(NamedTuple):
    """The words that run a command at the source and at the destination, and the destination's address."""

    source: tuple = ()
    destination: tuple = ()
    address: str = "127.0.0.1"


class Tool(Server):
    programs = ()

    def __init__(self, directory, root, ends):
        self.root, self.ends, self.port = root, ends, free_port()
        self.directory = directory / type(self).__name__
        self.directory.mkdir(exist_ok=True)
        super().__init__([*ends.destination, *self.serve()], self.directory / "log")

    @classmethod
    def is_installed(cls):
        return all(map(_path_of, cls.programs))

    def ready(self):
        sockets = Path(f"/proc/{self.process.pid}/net/tcp").read_text()
        return f":{self.port:04X} 00000000:0000 0A" in sockets

    def run(self, source, name, timeout):
        """Then one `sync`, since none of them syncs by itself."""
        result = subprocess.run(
            [*self.ends.source, *self.copy(source, name)], capture_output=True, text=True, timeout=timeout
        )
        os.sync()
        return result


class Rsync(Tool):
    """To its own daemon, so without encryption."""

    programs = ("rsync",)

    def serve(self):
        owner = "uid = 0\ngid = 0\n" if os.getuid() == 0 else ""
        config = self.directory / "rsyncd.conf"
        config.write_text(
            f"use chroot = no\nreverse lookup = no\n{owner}[b]\npath = {self.root}\nread only = no\n"
        )
        where = f"--address={self.ends.address}", f"--port={self.port}"
        return ["rsync", "--daemon", "--no-detach", *where, f"--config={config}"]

    def copy(self, source, name):
        return ["rsync", "-a", f"{source}/", f"rsync://{self.ends.address}:{self.port}/b/{name}"]


class Rclone(Tool):
    """Over SFTP, which encrypts, and lets it compare MD5 sums."""

    programs = ("rclone",)

    def serve(self):
        self.flags = ["--config", os.devnull, "--cache-dir", self.directory]
        where = f"{self.ends.address}:{self.port}"
        return [
            "rclone",
            *self.flags,
            "serve",
            "sftp",
            self.root,
            "--addr",
            where,
            "--user=u",
            "--pass=test",
            "--authorized-keys=",
        ]

    def copy(self, source, name):
        password = subprocess.check_output(["rclone", *self.flags, "obscure", "test"], text=True).strip()
        remote = f":sftp,host={self.ends.address},port={self.port},user=u,pass={password}:{name}"
        return ["rclone", *self.flags, "copy", "--transfers=64", "--checkers=64", source, remote]


class GridFtp(Tool):
    """Encrypted and with checksums. One file takes 8 streams, and many are pipelined over 8 sessions."""

    programs = ("globus-gridftp-server", "globus-url-copy", "openssl", "unshare")

    def serve(self):
        self._make_certificates()
        address = self.ends.address
        flags = [
            "-p",
            self.port,
            "-hostname",
            address,
            "-control-interface",
            address,
            "-data-interface",
            address,
        ]
        flags += ["-restrict-paths", self.root, "-home-dir", self.root, "-disable-usage-stats", "-allow-root"]
        return [*self._as("server"), _path_of("globus-gridftp-server"), *flags]

    def copy(self, source, name):
        is_one = len(list(source.iterdir())) == 1
        flags = ["-fast", "-dcpriv", "-verify-checksum", "-r", "-cd", "-ds", "/CN=server"]
        flags += ["-p", "8"] if is_one else ["-pp", "-cc", "8"]
        target = f"gsiftp://{self.ends.address}:{self.port}{self.root}/{name}/"
        return [*self._as("client"), "globus-url-copy", *flags, f"file://{source}/", target]

    def _as(self, name):
        files = {"CERT_DIR": "trusted", "USER_CERT": f"{name}.pem", "USER_KEY": f"{name}.key"}
        settings = [f"X509_{key}={self.directory / file}" for key, file in files.items()]
        # It insists on names for both addresses, so it gets a hosts file in a mount namespace of its own.
        names = f"10.0.0.1 source\n{self.ends.address} destination {socket.gethostname()}\n"
        (hosts := self.directory / "hosts").write_text(names)
        private = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts]
        return [*private, "env", *settings, f"GRIDMAP={self.directory / 'gridmap'}"]

    def _make_certificates(self):
        def openssl(*words):
            return subprocess.check_output(["openssl", *words], cwd=self.directory, stderr=subprocess.DEVNULL)

        for name in ("ca", "server", "client"):
            signer = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:false"]
            key = ["-newkey", "rsa:2048", "-nodes", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
            openssl("req", "-x509", *key, "-subj", f"/CN={name}", *(signer if name != "ca" else ()))
        trusted, name = self.directory / "trusted", openssl("x509", "-hash", "-noout", "-in", "ca.pem")
        trusted.mkdir(exist_ok=True)
        shutil.copy(self.directory / "ca.pem", trusted / f"{name.decode().strip()}.0")
        (trusted / f"{name.decode().strip()}.signing_policy").write_text(
            "access_id_CA X509 '/CN=ca'\npos_rights globus CA:sign\ncond_subjects globus '\"/CN=*\"'\n"
        )
        (self.directory / "gridmap").write_text(f'"/CN=client" {getpass.getuser()}\n')


class Iperf3(Tool):
    programs = ("iperf3",)

    def serve(self):
        return ["iperf3", "--server", "--bind", self.ends.address, "--port", self.port]

    def bits_per_second(self, size_bytes):
        """With 8 streams, for as many bytes as the copy has."""
        client = ["iperf3", "-c", self.ends.address, "-p", str(self.port), "-P8", f"-n{size_bytes}", "--json"]
        return json.loads(subprocess.check_output([*self.ends.source, *client]))["end"]["sum_received"][
            "bits_per_second"
        ]


def _path_of(program):
    return shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
