"""100,000 files in 1,000 jobs of FTS3, through real movers, while two callers poll them as Rucio does."""

import itertools
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.benchmarks.daemon_rig import cpu_seconds, peak_megabytes, seconds_of
from tests.benchmarks.table import print_table, verdict
from tests.support.fts3 import FINAL, Fts3, file, fts3_sites
from tests.support.sites import fill

JOBS, FILES_EACH, FILE_BYTES, JOBS_IN_A_POLL = 1000, 100, 1000, 100
TIMES = "start_time,finish_time,staging_start,staging_finished"
FIELDS = f"file_state,source_surl,dest_surl,reason,file_metadata,{TIMES}"
PAUSE_SECONDS = 1.0
NETWORK = {"tick": "1s", "link_rate": "10Gbps"}


def submit_all(fts, root, jobs):
    """Every other job states no sizes."""
    checksums = [f"ADLER32:{zlib.adler32((root / str(n)).read_bytes()):08x}" for n in range(FILES_EACH)]
    for job in range(JOBS):
        size = FILE_BYTES if job % 2 else None
        files = [
            file(f"a:{n}", f"b:{job}/{n}", filesize=size, checksum=checksum, metadata={"about": "x" * 400})
            for n, checksum in enumerate(checksums)
        ]
        jobs.append(fts.submit(*files, overwrite=True, max_time_in_queue=168))


def keep_polling(fts, jobs, states, turn):
    """Goes round the jobs that it has not seen end. Return how long each poll took."""
    seconds = []
    while len(states) < JOBS:
        unfinished = [job for job in jobs[turn::2] if job not in states]
        for start in range(0, len(unfinished) or 1, JOBS_IN_A_POLL):
            if ids := unfinished[start : start + JOBS_IN_A_POLL]:
                began, polled = time.monotonic(), fts.get(f"/jobs/{','.join(ids)}?files={FIELDS}")
                seconds.append(time.monotonic() - began)
                for job in polled if len(ids) > 1 else [polled]:
                    if job["job_state"] in FINAL:
                        states[job["job_id"]] = job["job_state"]
            time.sleep(PAUSE_SECONDS)
    return seconds


def keep_probing(daemon, states):
    """A tick counts as late only once it has missed a boundary. This also sees shorter delays."""
    longest = 0
    while len(states) < JOBS:
        longest = max(longest, seconds_of(lambda: daemon.get("/healthz")))
        time.sleep(0.05)
    return longest


def run():
    with TemporaryDirectory() as directory, fts3_sites(Path(directory), network=NETWORK) as sites:
        source, target, daemon = sites.roots["a"], sites.roots["b"], sites.daemon
        fill(source, dict.fromkeys(map(str, range(FILES_EACH)), FILE_BYTES))
        # So that all the files wait at once.
        sites.movers["a"].stop()
        fts, jobs, states = Fts3(sites.port), [], {}
        began, ticks, cpu = time.monotonic(), daemon.state()["tick"] or 0, cpu_seconds(daemon)
        with ThreadPoolExecutor(3) as pool:
            probe = pool.submit(keep_probing, daemon, states)
            pollers = [pool.submit(keep_polling, fts, jobs, states, turn) for turn in range(2)]
            submit_all(fts, source, jobs)
            sites.movers["a"].start()
            submitted = time.monotonic() - began
            polls = list(itertools.chain.from_iterable(poller.result() for poller in pollers))
        seconds, late = time.monotonic() - began, daemon.metric("tick_overruns_total")
        rows = [
            ("Jobs submitted in", f"{submitted:.0f} s"),
            ("All seen to end in", f"{seconds:.0f} s"),
            (
                "Polls of up to 100 jobs",
                f"{len(polls)}: median {median(polls):.2f} s, longest {max(polls):.2f} s",
            ),
            ("The daemon's processor time", f"{cpu_seconds(daemon) - cpu:.0f} s"),
            ("The daemon's peak memory", f"{peak_megabytes(daemon):.0f} MB"),
            ("Longest wait for /healthz", f"{probe.result():.2f} s"),
            ("Late ticks", f"{late:.0f} of {daemon.state()['tick'] - ticks}: {verdict(not late)}"),
        ]
        assert (set(states.values()), daemon.errors()) == ({"FINISHED"}, [])
        for n in range(FILES_EACH):
            assert {(target / f"{job}/{n}").read_bytes() for job in range(JOBS)} == {
                (source / str(n)).read_bytes()
            }
    print_table((f"{JOBS * FILES_EACH:,} files in {JOBS:,} jobs", ""), rows)
