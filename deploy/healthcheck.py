"""The image's health check. It judges the command that the container runs, which is process 1 by default."""

import itertools
import sys
import urllib.request
from pathlib import Path

from controller.cli.flags.connection import bus_config
from controller.config import load_config

_ESTABLISHED = "01"


def problem(process: Path) -> str | None:
    words = (process / "cmdline").read_text().split("\0")
    words = [part for word in words for part in (word.split("=", 1) if word.startswith("--") else [word])]
    following = dict(itertools.pairwise(words))
    file = following.get("--config") or following.get("-c")
    config = load_config(Path(file)) if file else None
    command = next((word for word in words if word in ("run", "mover")), None)
    if command == "mover":
        broker = bus_config(config, following.get("--bus"), None).broker
        return None if broker.address.port in _connected_ports(process) else f"not connected to {broker}"
    if command == "run" and config:
        # Not /readyz: a standby is healthy, and never ready.
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(f"http://{config.http.listen}/healthz", timeout=10).close()
        except OSError as error:
            return str(error)
    return None


def _connected_ports(process: Path) -> set[int]:
    rows = [line.split() for table in process.glob("net/tcp*") for line in table.read_text().splitlines()]
    return {int(row[2].rpartition(":")[2], 16) for row in rows if row[3] == _ESTABLISHED}


if __name__ == "__main__":
    sys.exit(problem(Path("/proc", sys.argv[1] if sys.argv[1:] else "1")))
