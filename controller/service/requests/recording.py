"""Decides the reports of runs, and the wishes to be told when a group ends."""

from collections.abc import Mapping

from msgspec.structs import replace

from controller.protocol.messages import Event
from controller.protocol.requests import rejection
from controller.protocol.runs import RunReport
from controller.protocol.selections import Selection
from controller.service.ledger.history import MOST_NOTICES
from controller.service.ledger.ledger import Ledger
from controller.service.ledger.run_records import MOST_OPEN_RUNS
from controller.service.status.run_statuses import run_status
from controller.service.store.records import Group, transfer_key


def record_run(ledger: Ledger, producer: str, report: RunReport, stored_groups: Mapping[str, Group]) -> Event:
    runs, timeline = ledger.history.runs, ledger.timeline
    if runs.find(producer, report.run) is None:
        own = sum(each.producer == producer for each in runs.open.values())
        if len(runs.open) + own >= MOST_OPEN_RUNS:
            return rejection(
                "backlog_full", f"{len(runs.open):,} runs are unfinished, {own:,} of them yours", report
            )
        if report.fresh:
            ledger.groups.begin_anew(
                transfer_key(producer, report.group), stored_groups, timeline.now() + timeline.skew
            )
    return replace(run_status(runs.hear(producer, report), timeline.skew), ref=report.ref, entries=None)


def await_group(ledger: Ledger, producer: str, as_json: bool, selection: Selection) -> Event:
    key = transfer_key(producer, selection.group or "")
    if len(ledger.history.notices) >= MOST_NOTICES and key not in ledger.history.notices:
        return rejection(
            "backlog_full", f"the limit of {MOST_NOTICES:,} awaited groups is reached", selection
        )
    ledger.history.await_group(key, as_json)
    return Event("notifying", None, selection.ref, group=selection.group)
