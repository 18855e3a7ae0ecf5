"""Fails the transfers whose time has run out. Like a cancel, that cannot touch a file that has its permit."""

from collections import defaultdict
from collections.abc import Mapping

import structlog

from controller.protocol.files import MAX_FAILURE_CHARACTERS, Failure
from controller.service.ledger.files import FailedTransfer
from controller.service.ledger.ledger import Ledger
from controller.service.requests import cancelling
from controller.service.store.records import Result, split_key

_MOST_IN_A_TICK = 20_000
_SHOWN_FAILURES = 20

log = structlog.get_logger()


def end_expired(ledger: Ledger, at: float, closed_nodes: Mapping[str, str]) -> list[Result]:
    """Between ticks, under the lock, after the credit. The results must go into the next commit."""
    engine, expiries = ledger.engine, ledger.history.expiries
    if not (due := expiries.take_due(at, _MOST_IN_A_TICK)):
        return []
    by_cause: defaultdict[str | None, list[str]] = defaultdict(list)
    for each in engine.find(due)[0]:
        if cancelling.is_too_late(ledger, each.key, each.dst):
            continue
        if cancelling.must_wait(ledger, [each.key], at):
            expiries.add(each.key, expiries.times[each.key])
        else:
            by_cause[closed_nodes.get(each.dst) or closed_nodes.get(each.src)].append(each.key)
    results = []
    for cause, keys in by_cause.items():
        message = "it had not ended by its expiry" + (f"; {cause}" if cause else "")
        transfers, time = engine.find(keys)[0], at + ledger.timeline.skew
        for each in transfers[-_SHOWN_FAILURES:]:
            shown = FailedTransfer(*split_key(each.key), each.src, each.dst, "expired", time)
            ledger.files.recent_failures.appendleft(shown)
        for key in keys:
            engine.cancel(key)
        results += ledger.end(transfers, at, Failure("expired", message[:MAX_FAILURE_CHARACTERS]))
        log.warning("transfers failed", count=len(keys), id=split_key(keys[0])[1], cause=message)
    return results
