"""A real PostgreSQL on a free port."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.support.needs import program
from tests.support.processes import Server, free_port


class Postgres(Server):
    def __init__(self, **settings):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        programs = installed[-1] if installed else Path(program("initdb", "postgresql")).parent
        # It refuses to run as root, and no other user can enter pytest's folders.
        self.directory = Path(tempfile.mkdtemp(prefix="lightloom-postgres-"))
        options = {"cwd": self.directory}
        if os.geteuid() == 0:
            options["user"] = "nobody"
            shutil.chown(self.directory, "nobody")
        data, self.port = self.directory / "data", free_port()
        initdb = [
            programs / "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=lightloom",
            "-E",
            "UTF8",
            data,
        ]
        subprocess.run(initdb, check=True, capture_output=True, **options)
        command = [programs / "postgres", "-D", data, "-p", self.port, "-h", "127.0.0.1", "-k", ""]
        command += [f"--{name}={value}" for name, value in settings.items()]
        super().__init__(command, self.directory / "postgres.log", **options)

    def url(self, database="postgres"):
        return f"postgresql://lightloom@127.0.0.1:{self.port}/{database}"

    def ready(self):
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self, encoding=None, **settings):
        """Return its URL. The settings become the defaults of its sessions."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            options = f"TEMPLATE template0 LOCALE 'C' ENCODING '{encoding}'" if encoding else ""
            connection.execute(f"CREATE DATABASE {name} {options}")
            for setting, value in settings.items():
                connection.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
        return self.url(name)

    def crash(self):
        """An immediate shutdown: the next start has to replay the log."""
        self.stop(signal.SIGQUIT)

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.directory)
