"""Releases the transfers whose dependencies have completed, and fails those whose dependencies cannot."""

from collections import Counter

import structlog

from controller.protocol.files import Failure
from controller.service.ledger.files import FailedTransfer
from controller.service.ledger.ledger import Ledger
from controller.service.store.records import Result, split_key

_WORK_IN_A_TICK = 100_000
"""Counted in waiters that pass a gate. The rest follows in the next ticks, with its right release."""
_WORK_OF_A_FAILURE, _WORK_OF_A_GATE = 5, 10
_SHOWN_FAILURES = 20

log = structlog.get_logger()


def settle_dependencies(ledger: Ledger, at: float) -> list[Result]:
    """Between ticks, under the lock. The results must go into the next commit."""
    dependencies, work_left = ledger.dependencies, _WORK_IN_A_TICK
    results: list[Result] = []
    while work_left > 0:
        waits = dependencies.waits
        if (settled := dependencies.take_settled(-(-work_left // _WORK_OF_A_FAILURE))) is None:
            break
        if settled.failure:
            results += _fail(ledger, settled.keys, Failure("dependency_failed", settled.failure), at)
            work_left -= _WORK_OF_A_FAILURE * len(settled.keys)
        elif settled.keys:
            _release(ledger, settled.keys, settled.time)
        work_left -= _WORK_OF_A_GATE + waits - dependencies.waits
    if results and (first := results[0]).failure:
        log.warning(
            "transfers failed", count=len(results), id=split_key(first.key)[1], cause=first.failure.message
        )
    return results


def _release(ledger: Ledger, keys: list[str], time: float) -> None:
    released = ledger.engine.let_go(keys, time)
    ledger.dependencies.note_release(time, released.arrival.tolist())
    for tag, count in Counter((released.tag | 1).tolist()).items():
        group = ledger.quotas.group_of(tag)
        if group and group.unfinished == count + ledger.dependencies.waiting_members(group.key):
            ledger.groups.begin(group, time + ledger.timeline.skew)


def _fail(ledger: Ledger, keys: list[str], failure: Failure, at: float) -> list[Result]:
    transfers = ledger.engine.find(keys)[0]
    for each in transfers[-_SHOWN_FAILURES:]:
        ledger.files.recent_failures.appendleft(
            FailedTransfer(*split_key(each.key), each.src, each.dst, failure.code, at + ledger.timeline.skew)
        )
    for key in keys:
        ledger.engine.cancel(key)
    return ledger.end(transfers, at, failure)
