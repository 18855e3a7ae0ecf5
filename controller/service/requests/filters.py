"""Answers the requests that cover many transfers: lists, a group's status, and actions by filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from controller.errors import quote
from controller.protocol.messages import Event, encode
from controller.protocol.requests import rejection
from controller.protocol.selections import FINISHED, UNFINISHED, Selection
from controller.service.ledger.ledger import Ledger
from controller.service.status.final_events import final_status
from controller.service.status.statuses import Statuses
from controller.service.store.queries import Search
from controller.service.store.records import Group, Record, transfer_key

_ACTED_ON_AT_ONCE = 5000
_ENVELOPE_BYTES = 100


@dataclass
class Page:
    """What the store found for a selection."""

    matches: Sequence[tuple[int, str]] = ()
    """Arrival and key, in order of arrival."""
    next: int | None = None
    records: Mapping[str, Record] = field(default_factory=dict)
    """Of the matches that have ended."""
    groups: Sequence[Group] = ()
    """Those to list, or else the one that the selection names."""


async def find_page(ledger: Ledger, statuses: Statuses, producer: str, selection: Selection) -> Page:
    """Under the lock, with all earlier requests committed. So the store and the engine agree."""
    call, store = ledger.worker.call, ledger.worker.store
    if selection.groups:
        groups, following = await call(
            store.groups_of, transfer_key(producer, ""), selection.after, selection.limit
        )
        return Page(groups=groups, next=following)
    named: list[Group] = []
    if selection.group is not None:
        named = list((await call(store.groups, [transfer_key(producer, selection.group)])).values())
        if not named or selection.op == "status":
            return Page(groups=named)
    states, skew = selection.states(), ledger.timeline.skew
    live_states = states.intersection(UNFINISHED)
    search = Search(
        transfer_key(producer, selection.id_prefix or ""),
        states.intersection(FINISHED) | ({"unfinished"} if live_states else set()),
        selection.node,
        named[0].number if named else None,
        *(None if time is None else time - skew for time in (selection.since, selection.until)),
    )
    engine_decides = 0 < len(live_states) < len(UNFINISHED)
    limit = selection.limit if selection.only_reads else _ACTED_ON_AT_ONCE
    matches, following = await call(
        store.search, search, selection.after, _ACTED_ON_AT_ONCE if engine_decides else limit
    )
    if engine_decides:
        transfers, is_unfinished = ledger.engine.find([key for _, key in matches])
        in_turn = iter(statuses.states(transfers))
        matches = [
            match
            for match, is_live in zip(matches, is_unfinished.tolist(), strict=True)
            if not is_live or next(in_turn) in states
        ]
    if len(matches) > limit:
        matches, following = matches[:limit], matches[limit - 1][0]
    ended = [key for _, key in matches if key not in ledger.engine]
    return Page(matches, following, await call(store.records, ended) if ended else {}, named)


def unknown_group(selection: Selection, page: Page) -> Event | None:
    if selection.group is None or page.groups or selection.op == "list":
        return None
    return rejection(
        "unknown_transfer", f"group: this producer has no group {quote(selection.group)}", selection
    )


def read(
    ledger: Ledger, statuses: Statuses, selection: Selection, page: Page, room_bytes: int, as_json: bool
) -> Event:
    """The answer to `list`, or to `status` with a group."""
    if selection.op == "status":
        return replace(statuses.of_groups(page.groups)[0], ref=selection.ref)
    if selection.groups:
        found = zip(page.groups, statuses.of_groups(page.groups), strict=True)
        entries = [(group.number, status) for group, status in found if status.state in selection.states()]
    else:
        unfinished = iter(statuses.of_all(ledger.engine.find([key for _, key in page.matches])[0]))
        entries = [
            (
                arrival,
                final_status(record, record.result)
                if (record := page.records.get(key)) and record.result
                else next(unfinished),
            )
            for arrival, key in page.matches
        ]
    listed, following = _fitted(entries, page.next, room_bytes - _ENVELOPE_BYTES, as_json)
    return Event("list", None, selection.ref, entries=listed, next=following)


def _fitted(
    entries: Sequence[tuple[int, Event]], following: int | None, room_bytes: int, as_json: bool
) -> tuple[list[Event], int | None]:
    """As many as one message holds, and where the next page begins."""
    listed: list[Event] = []
    for place, (_, entry) in enumerate(entries):
        room_bytes -= len(encode(entry, as_json)) + 1
        if room_bytes < 0 and listed:
            return listed, entries[place - 1][0]
        listed.append(
            entry
            if room_bytes >= 0
            else Event("status", entry.id, state=entry.state, group=None if entry.id else entry.group)
        )
    return listed, following
