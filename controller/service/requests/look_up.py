"""Asks the store and the engine all that the requests of one commit depend on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.protocol.messages import Event
from controller.protocol.operations import Drain, Undrain, Usage
from controller.protocol.requests import Cancel, Request, Status, Submit
from controller.protocol.runs import RunReport
from controller.protocol.selections import Selection
from controller.service.ledger.ledger import Ledger
from controller.service.requests import filters, operations, retrying
from controller.service.requests.interventions import follow_up_of, owner_of
from controller.service.status.statuses import Statuses
from controller.service.store.records import (
    Group,
    Record,
    transfer_key,
)


@dataclass
class Known:
    """What the store and the engine have told about the requests of one commit."""

    records: dict[str, Record] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    finishes: dict[str, float] = field(default_factory=dict)
    page: filters.Page = field(default_factory=filters.Page)
    owner: str | Event | None = None
    """These two are for a selection, which is alone in its commit. The second is from `owner_of`."""
    usage: operations.UsagePage = ()

    def __or__(self, other: "Known") -> "Known":
        return Known(self.records | other.records, self.groups | other.groups, self.finishes | other.finishes)


async def look_up(ledger: Ledger, statuses: Statuses, requests: Sequence[tuple[str, Request]]) -> Known:
    """The engine can answer for an unfinished transfer, except whether a submit repeats it."""
    keys, group_keys, asked_about = set(), set(), []
    for producer, request in requests:
        if isinstance(request, Selection):
            return await _look_up_selection(ledger, statuses, producer, request)
        if isinstance(request, Usage):
            return Known(usage=await operations.find_usage(ledger, producer, request))
        if isinstance(request, RunReport):
            group_keys.add(transfer_key(producer, request.group))
        if isinstance(request, Drain | Undrain | RunReport):
            continue
        key = transfer_key(producer, request.id)
        if isinstance(request, Submit):
            keys.add(key)
            if request.group is not None:
                group_keys.add(transfer_key(producer, request.group))
            if request.depends_on:
                named = [transfer_key(producer, name) for name in request.depends_on]
                keys.update(each for each in named if each not in ledger.engine)
                group_keys.update(named)
        elif isinstance(request, Cancel) or key not in ledger.engine:
            keys.add(key)
        elif isinstance(request, Status):
            asked_about.append(key)
    known, call, store = Known(), ledger.worker.call, ledger.worker.store
    if keys:
        known.records = await call(store.records, keys)
    if group_keys := {key for key in group_keys if key not in ledger.groups.unfinished}:
        known.groups = await call(store.groups, group_keys)
    if asked_about:
        finishes = statuses.finishes(ledger.engine.find(asked_about)[0])
        known.finishes = dict(zip(asked_about, finishes, strict=True))
    return known


async def _look_up_selection(
    ledger: Ledger, statuses: Statuses, producer: str, selection: Selection
) -> Known:
    known = Known()
    if not isinstance(owner := owner_of(ledger, producer, selection), Event):
        if owner and selection.transfer_id:
            known = await look_up(ledger, statuses, [(owner, follow_up_of(selection))])
        else:
            known.page = await filters.find_page(ledger, statuses, owner, selection)
    if selection.op == "retry":
        retries = retrying.retries_of(page := known.page, ledger.config.limits.id_length)
        known = await look_up(ledger, statuses, [(producer, submit) for _, submit in retries])
        known.page = page
    known.owner = owner
    return known
