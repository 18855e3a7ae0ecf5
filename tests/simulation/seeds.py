"""Runs the storms of given seeds, from a test or from the command line."""

import gc
import sys
import tempfile
from collections import Counter
from pathlib import Path

import structlog

from tests.simulation.clock import run_virtually


def _drop(*_):
    raise structlog.DropEvent


def run_weather(weather, command, quiet):
    """`weather` is given a folder for the store. `command` is what follows `python -m` to replay it."""
    logging, histories = structlog.get_config(), []

    async def run(directory):
        # The runner would take the time to spell out a result.
        histories.append(await weather(directory))

    try:
        if quiet:
            structlog.configure(processors=[_drop])
        with tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as directory:
            run_virtually(run(Path(directory)))
        return histories[0]
    except Exception as error:
        error.add_note(f"replay it with: python -m {command}")
        raise
    finally:
        structlog.configure(**logging)


def main(run_seed):
    first, *last = map(int, sys.argv[1:])
    if not last:
        try:
            print(*run_seed(first, quiet=False), sep="\n")
        except Exception as error:
            print(*getattr(error, "history", ()), sep="\n")
            raise
        return
    gc.freeze()
    gc.set_threshold(50_000)
    failed, faults = [], Counter()
    for seed in range(first, last[0] + 1):
        try:
            faults.update(entry.details[0] for entry in run_seed(seed).of("fault"))
        except Exception as error:
            print(f"seed {seed}: {error!r}", flush=True)
            failed.append(seed)
    print(f"{last[0] + 1 - first:,} seeds, {len(failed):,} failed, {faults.total():,} faults")
    print(*(f"{count:8,} {kind}" for kind, count in sorted(faults.items())), sep="\n")
    sys.exit(bool(failed))
