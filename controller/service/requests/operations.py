"""Decides drains, and answers questions about usage."""

from collections.abc import Sequence

from msgspec.structs import replace

from controller.config import Config
from controller.core.fabric.cabling import fibre_ends
from controller.errors import quote, suggest
from controller.protocol.messages import Drained, Event
from controller.protocol.operations import Drain, Undrain, Usage
from controller.protocol.requests import rejection
from controller.service.ledger.drains import SOLE_SWITCH_NAME, Part, closed_by, out_of_use, spelled
from controller.service.ledger.ledger import Ledger
from controller.service.requests.filters import Room, fitted
from controller.service.requests.interventions import not_an_operator
from controller.service.store.records import Changes, Tally, split_key
from controller.service.store.usage import minute_of, read_usage

_PRODUCERS_A_PAGE = 200
_MOST_NAMED = 1000
_MESSAGE_BYTES = 1200
"""The most that the words about a fibre with two long names take."""
_LAST_MINUTE = 2**62

UsagePage = Sequence[tuple[int, str, Tally]]


async def find_usage(ledger: Ledger, producer: str, usage: Usage) -> UsagePage:
    only = None if ledger.config.producer(producer).operator else producer
    period = minute_of(usage.since or 0), _LAST_MINUTE if usage.until is None else minute_of(usage.until)
    worker = ledger.worker
    return await worker.call(read_usage, worker.store, only, period, usage.after, _PRODUCERS_A_PAGE)


def usage_answer(usage: Usage, page: UsagePage, room: Room) -> Event:
    entries = [(number, _usage_entry(name, tally)) for number, name, tally in page if any(tally[:3])]
    listed, following = fitted(entries, page[-1][0] if len(page) == _PRODUCERS_A_PAGE else None, room)
    return Event("usage", None, usage.ref, entries=listed, next=following)


def drain_answer(
    ledger: Ledger, changes: Changes, producer: str, request: Drain | Undrain, room: Room
) -> Event:
    drains, part = ledger.drains, _part(request)
    if refusal := not_an_operator(ledger.config, producer, request):
        return refusal
    was_drained = part in drains.standing
    if not was_drained and (refusal := _unknown(ledger.config, part, request)):
        return refusal
    if isinstance(request, Undrain):
        if was_drained:
            drains.remove(part)
            changes.drains = list(drains.standing.values())
        return Event("undrained", None, request.ref, not was_drained, message=spelled(part))
    broken = [] if was_drained else _broken_by(ledger, part)
    for_entries = room._replace(size_bytes=room.size_bytes - _MESSAGE_BYTES)
    named = fitted(list(enumerate(_deadline_entries(ledger, broken))), None, for_entries)[0]
    answer = Event(
        "drained", None, request.ref, was_drained, message=spelled(part), count=len(broken), entries=named
    )
    if request.dry_run:
        return replace(answer, event="would_drain")
    if broken and not request.force:
        why = f"draining {spelled(part)} would break {len(broken):,} of the deadlines that are promised"
        return replace(answer, event="rejected", duplicate=None, code="deadline_unmeetable", message=why)
    if not was_drained:
        since = ledger.timeline.now() + ledger.timeline.skew
        drains.add([Drained(*part, producer, since, request.reason)])
        changes.drains = list(drains.standing.values())
    return answer


def _usage_entry(producer: str, tally: Tally) -> Event:
    size_bytes = tally.delivered_bytes
    return Event(
        "usage",
        None,
        producer=producer,
        counts={name: getattr(tally, name) for name in ("completed", "failed", "cancelled")},
        delivered=size_bytes if size_bytes < 2**63 else float(size_bytes),
        flow_time=tally.flow_time / tally.completed if tally.completed else None,
    )


def _part(request: Drain | Undrain) -> Part:
    if request.fibre:
        return "fibre", fibre_ends(*request.fibre)
    return ("node", (request.node,)) if request.node else ("switch", (str(request.switch),))


def _unknown(config: Config, part: Part, request: Drain | Undrain) -> Event | None:
    (kind, names), name = part, part[1][0]
    if kind == "node" and name not in config.nodes:
        return rejection("unknown_node", f"node: there is no node {quote(name)}", request)
    if kind == "switch" and name not in (switches := list(config.switches) or [SOLE_SWITCH_NAME]):
        why = f"switch: there is no switch {quote(name)}{suggest(name, switches, always=True)}"
        return rejection("invalid", why, request)
    if kind == "fibre" and all(fibre_ends(each.a, each.b) != names for each in config.fibres):
        return rejection(
            "invalid", f"fibre: there is none between {quote(name)} and {quote(names[1])}", request
        )
    return None


def _broken_by(ledger: Ledger, part: Part) -> list[str]:
    """The transfers that would miss their deadlines if it stayed out of use."""
    engine, promises = ledger.engine, ledger.promises.open
    if closed := set(closed_by(part, ledger.config)):
        promised = engine.promised()
        is_closed = [name in closed for name in promised.node_names]
        ends = zip(promised.keys, promised.src.tolist(), promised.dst.tolist(), strict=True)
        keys = [key for key, src, dst in ends if is_closed[src] or is_closed[dst]]
    else:
        keys = engine.broken_without(ledger.drains.out_of_use | out_of_use([part]))
    return sorted((key for key in keys if not promises[key].late), key=lambda key: promises[key].deadline)


def _deadline_entries(ledger: Ledger, keys: Sequence[str]) -> list[Event]:
    entries = []
    for key in keys[:_MOST_NAMED]:
        owner, transfer_id = split_key(key)
        deadline = ledger.promises.open[key].deadline + ledger.timeline.skew
        entries.append(Event("late", transfer_id, producer=owner, deadline=deadline))
    return entries
