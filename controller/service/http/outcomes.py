"""How copies and groups ended, for the live page and the metrics. Only `http.show_paths` reveals paths."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.protocol.messages import Event
from controller.protocol.runs import OUTCOMES
from controller.service.leader import Service
from controller.service.ledger.ledger import Ledger
from controller.service.ledger.run_records import Run
from controller.service.status.final_events import final_status
from controller.service.status.run_statuses import run_status
from controller.service.status.statuses import Statuses
from controller.service.store.history import latest_failures
from controller.service.store.records import split_key, transfer_key

_LISTED, _LISTED_FAILURES = 20, 50
_ALARM_SECONDS = 86400
_NAMES_FILES = ("src_path", "dst_path", "message")


def as_shown(ledger: Ledger, producer: str, status: Event) -> dict[str, Any]:
    """Whoever may see the page may not know the names of files."""
    hidden = ("event", "id" * (status.id is None), *(() if ledger.config.http.show_paths else _NAMES_FILES))
    fields = {name: value for name, value in msgspec.to_builtins(status).items() if name not in hidden}
    if status.entries:
        fields["entries"] = [as_shown(ledger, producer, each) for each in status.entries]
    return {"producer": producer, **fields}


def recent_outcomes(statuses: Statuses) -> list[dict[str, Any]]:
    """The latest runs, and groups without runs. Failures that nothing has mended are not pushed out."""
    ledger, runs = statuses.ledger, statuses.ledger.history.runs
    failed = (run for run in reversed(runs.all.values()) if run.is_failure and not run.mended_by)
    chosen = {
        run.number: run for each in (failed, reversed(runs.all.values())) for run in islice(each, _LISTED)
    }
    rows = [_run(ledger, run) | {"entries": None} for run in chosen.values()]
    for ended in ledger.groups.ended:
        for group in (each for each in ended.values() if each.key not in runs.latest and not each.unfinished):
            status = as_shown(ledger, split_key(group.key)[0], statuses.of_groups([group])[0])
            rows.append(status | {"completion": group.completion})
    return sorted(rows, key=lambda row: -row.get("completion", float("inf")))


async def group_report(statuses: Statuses, producer: str, name: str, run_name: str) -> dict[str, Any] | None:
    """Of one run, by default the latest, or of a group that has none. It raises `StoreError`."""
    ledger, runs, worker = statuses.ledger, statuses.ledger.history.runs, statuses.ledger.worker
    known = [*ledger.groups.unfinished, *runs.latest, *ledger.groups.ended[0], *ledger.groups.ended[1]]
    guessed = (key for key in known if split_key(key)[1] == name)
    key = transfer_key(producer, name) if producer else next(guessed, transfer_key("cli", name))
    producer = split_key(key)[0]
    run = runs.find(producer, run_name) if run_name else runs.latest.get(key)
    stored = (await worker.call(worker.store.groups, [key])).get(key)
    # It may have changed while the store was read.
    group = ledger.groups.unfinished.get(key) or (stored if stored and not stored.unfinished else None)
    if run:
        report, where = _run(ledger, run), ("lightloom_run_members", "run_number", run.number)
    elif group and not run_name:
        report = as_shown(ledger, producer, statuses.of_groups([group])[0])
        where = "lightloom_terms", "group_number", group.number
    else:
        return None
    keys = await worker.call(latest_failures, worker.store, *where, _LISTED_FAILURES)
    records = sorted((await worker.call(worker.store.records, keys)).values(), key=lambda each: each.accepted)
    failures = [
        as_shown(ledger, producer, final_status(each, each.result)) for each in records if each.result
    ]
    return report | {"failures": failures}


def copy_metrics(service: Service) -> Iterator[Metric]:
    ended = CounterMetricFamily("lightloom_copies", "Runs of copy that have ended.", labels=["outcome"])
    for outcome in OUTCOMES:
        ended.add_metric([outcome], service.health.copies[outcome])
    yield ended
    runs = service.ledger.history.runs.all.values() if service.ledger else ()
    since = service.ledger.timeline.now() - _ALARM_SECONDS if service.ledger else 0
    counts = Counter(run.outcome for run in runs if run.heard > since and not run.mended_by)
    meaning = "Runs of copy that went wrong in the last 24 hours, and that no later run has mended."
    unmended = GaugeMetricFamily("lightloom_failed_copies", meaning, labels=["outcome"])
    for outcome in ("failed", "expired", "interrupted"):
        unmended.add_metric([outcome], counts[outcome])
    yield unmended


def _run(ledger: Ledger, run: Run) -> dict[str, Any]:
    return as_shown(ledger, run.producer, run_status(run, ledger.timeline.skew))
