"""Puts a recorded store where a daemon can open it."""

import shutil
import subprocess

from tests.compatibility.interface import run
from tests.support.daemon import toml
from tests.support.needs import program


def new_store(kind, directory, request):
    if kind == "postgres":
        return request.getfixturevalue("postgres").new_database()
    directory.mkdir()
    return f"sqlite:///{directory}/lightloom.db"


def released_store(recording, kind, directory, request):
    """`recording` is its path without the suffix. Return the URL."""
    url = new_store(kind, directory, request)
    if kind == "sqlite":
        for file in recording.parent.glob(f"{recording.name}.db*"):
            shutil.copyfile(file, directory / f"lightloom{file.suffix}")
    else:
        load = [program("psql", "postgresql"), "-X", "-v", "ON_ERROR_STOP=1", "-f", f"{recording}.sql", url]
        subprocess.run(load, check=True, capture_output=True)
    return url


def command(name, url, file):
    """`backup` or `restore`."""
    config = file.with_name(f"{name}.toml")
    config.write_text(toml({"nodes": dict.fromkeys("abcd", 0), "store": {"url": url}}))
    return run(name, "--config", config, file)
