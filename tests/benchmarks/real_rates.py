"""What is said and promised of real movers that get a tenth of `link_rate`, by a fault or by a cap."""

import contextlib
import random
import socket
import socketserver
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import lightloom
from tests.benchmarks.table import print_table, verdict
from tests.support.processes import LIGHTLOOM, free_port, wait_for
from tests.support.sites import Sites

LINK_RATE = 50_000_000
RATE = LINK_RATE // 10
"""These two are in bytes a second."""
SECONDS = 30
"""What the first file of each case takes. The one with a deadline takes a third of that."""
LEARNING_SECONDS = 10
CASES = {"network": "network", "source disk": "disk", "destination disk": "disk", "cap": "cap"}
"""Each with what `status` should name. Case N copies from the node sN to dN."""


class Narrows(socketserver.ThreadingTCPServer):
    """Passes connections on to a port of the loopback, at one rate for all, and counts their bytes."""

    daemon_threads = True

    def __init__(self, port, bytes_per_second):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.bytes_per_second, self.passed_bytes = port, bytes_per_second, 0
        self._lock, self._free_at = threading.Lock(), 0.0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, request, _):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as onward:
            threading.Thread(target=self._pump, args=(onward, request, False), daemon=True).start()
            self._pump(request, onward, True)

    def _pump(self, source, target, is_counted):
        with contextlib.suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                if is_counted:
                    with self._lock:
                        self.passed_bytes += len(data)
                        self._free_at = max(self._free_at, time.monotonic() - 0.02)
                        self._free_at += len(data) / self.bytes_per_second
                    time.sleep(max(0.0, self._free_at - time.monotonic()))
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


def copy(client, number, name, size, **terms):
    submission = lightloom.Submission(
        f"s{number}", f"d{number}", size, f"{name}{number}", src_path=name, dst_path=name, **terms
    )
    return client.submit_many([submission])[0]


def measure(sites, number, counter):
    """The worst errors of the rate and the estimate, once it has had time to learn."""
    with lightloom.Client(sites.daemon.bus_url) as client:
        began, seen, told_late = time.time(), [], None
        if copy(client, number, "large", SECONDS * RATE, deadline=f"+{SECONDS / 1.5}s").event != "accepted":
            assert copy(client, number, "large", SECONDS * RATE).event == "accepted"
        while (status := client.status(f"large{number}")).state != "completed":
            assert status.state != "failed", status
            told_late = told_late or (status.late and time.time() - began)
            seen.append((time.time(), status, counter.passed_bytes if counter else 0))
            time.sleep(0.5)
        real_rate = SECONDS * RATE / status.flow_time
        # In the last seconds, the rounding to whole ticks is most of an estimate.
        judged = [each for each in seen if began + LEARNING_SECONDS < each[0] < status.completion - 5]
        rate_error = max(abs((each.rate or 0) / real_rate - 1) for _, each, _ in judged)
        time_error = max(abs((each.estimate - at) / (status.completion - at) - 1) for at, each, _ in judged)
        named = {each.limited_by for _, each, _ in judged}
        (start, _, before), (end, _, after) = seen[0], seen[-1]
        size = SECONDS // 3 * RATE
        refusal = copy(client, number, "small", size, deadline=f"+{SECONDS / 3 * 0.8}s")
        is_true = refusal.code == "deadline_unmeetable"
        if is_true:
            is_true = copy(client, number, "small", size, deadline=refusal.earliest).event == "accepted"
            is_true = is_true and client.wait(f"small{number}").completion <= refusal.earliest
        return real_rate, rate_error, time_error, named, told_late, is_true, (after - before) / (end - start)


def run():
    ports = {number: free_port() for number in (0, 3)}
    narrows = {0: Narrows(ports[0], RATE), 3: Narrows(ports[3], float("inf"))}
    flags = {
        f"d{number}": [
            "--listen",
            f"127.0.0.1:{ports[number]}",
            "--advertise",
            f"127.0.0.1:{each.server_address[1]}",
        ]
        for number, each in narrows.items()
    }
    nodes = {f"{end}{number}": 1 for number in range(len(CASES)) for end in "sd"}
    network, caps = {"link_rate": 8 * LINK_RATE, "tick": "1s"}, [{"node": "d3", "rate": 8 * RATE}]
    with tempfile.TemporaryDirectory() as directory:
        sites = Sites(Path(directory), nodes, flags=flags, network=network, caps=caps)
        for node, call in (("s1", "preadv"), ("d2", "pwrite")):
            slowed = [sys.executable, "-m", "tests.benchmarks.slow_disk", call, str(RATE)]
            sites.movers[node].command[: len(LIGHTLOOM)] = slowed
        for number in range(len(CASES)):
            for name, seconds in (("large", SECONDS), ("small", SECONDS // 3)):
                (sites.roots[f"s{number}"] / name).write_bytes(
                    random.Random(number).randbytes(RATE) * seconds
                )
        with sites, ThreadPoolExecutor(len(CASES)) as threads:
            wait_for_movers(sites)
            results = list(
                threads.map(lambda number: measure(sites, number, narrows.get(number)), range(len(CASES)))
            )
    rows = []
    for (case, cause), (rate, rate_error, time_error, named, late, is_true, _) in zip(
        CASES.items(), results, strict=True
    ):
        figures = (
            f"{8 * rate / 1e6:.1f}",
            f"{rate_error:.0%}",
            f"{time_error:.0%}",
            ", ".join(sorted(map(str, named))),
        )
        promises = (
            f"late after {late:.0f} s" if late else "refused" if cause == "cap" else "not told",
            "yes" if is_true else "no",
        )
        is_met = (
            rate_error <= 0.4
            and time_error <= 1 / 3
            and named == {cause}
            and is_true
            and bool(late) != (cause == "cap")
        )
        rows.append((case, *figures, *promises, verdict(is_met)))
    header = "Held back by", "Mbit/s", "Worst rate error", "Worst estimate error", "Named"
    print_table((*header, "Impossible first deadline", "Later promises true", "Within 40% and a third"), rows)
    share = results[-1][-1] / RATE
    print_table(
        ("Bytes on the wire, of the cap", "Within 10%"), [(f"{share:.1%}", verdict(abs(share - 1) <= 0.1))]
    )


def wait_for_movers(sites):
    """Until then, no deadline is promised."""
    with lightloom.Client(sites.daemon.bus_url) as client:
        trials = [lightloom.Submission(f"s{number}", f"d{number}", 1) for number in range(len(CASES))]
        wait_for(lambda: client.submit_many(trials, together=True, dry_run=True)[0].earliest, "the movers")
