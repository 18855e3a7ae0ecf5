"""Answers the requests that cover many transfers: lists, a group's status, and actions by filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from controller.errors import quote
from controller.protocol.messages import Event, encode
from controller.protocol.requests import rejection
from controller.protocol.selections import FINISHED, UNFINISHED, Selection
from controller.service.ledger.ledger import Ledger
from controller.service.ledger.run_records import Run
from controller.service.status.final_events import final_status
from controller.service.status.run_statuses import matching, run_status
from controller.service.status.statuses import Statuses
from controller.service.store.queries import Search
from controller.service.store.records import Group, Record, split_key, transfer_key

_ACTED_ON_AT_ONCE = 5000
_ENVELOPE_BYTES = 100


class Room(NamedTuple):
    """Of one message to the producer that asks."""

    size_bytes: int
    as_json: bool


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
    runs: Sequence[Run] = ()


async def find_page(ledger: Ledger, statuses: Statuses, owner: str | None, selection: Selection) -> Page:
    """Under the lock, with all earlier requests committed. So the store and the engine agree.

    Without an `owner`, it covers every producer.
    """
    prefix = "" if owner is None else transfer_key(owner, "")
    call, store = ledger.worker.call, ledger.worker.store
    if selection.runs:
        runs = matching(ledger.history.runs.all.values(), owner, selection)
        return Page(
            runs=runs[: selection.limit],
            next=runs[selection.limit - 1].number if runs[selection.limit :] else None,
        )
    if selection.groups:
        groups, following = await call(store.groups_of, prefix, selection.after, selection.limit)
        return Page(groups=groups, next=following)
    named: list[Group] = []
    if selection.group is not None and owner:
        named = list((await call(store.groups, [prefix + selection.group])).values())
        if not named or selection.op in ("status", "notify"):
            return Page(groups=named)
    states, skew = selection.states(), ledger.timeline.skew
    live_states = states.intersection(UNFINISHED)
    search = Search(
        prefix and prefix + (selection.id_prefix or ""),
        states.intersection(FINISHED) | ({"unfinished"} if live_states else set()),
        selection.node,
        named[0].number if named else None,
        *(None if time is None else time - skew for time in (selection.since, selection.until)),
    )
    engine_decides = 0 < len(live_states) < len(UNFINISHED)
    # The store finds these two by the key, which begins with the producer.
    id_prefix, group = (None, None) if owner else (selection.id_prefix, selection.group)
    limit = selection.limit if selection.only_reads else _ACTED_ON_AT_ONCE
    matches, following = await call(
        store.search,
        search,
        selection.after,
        _ACTED_ON_AT_ONCE if engine_decides or id_prefix or group else limit,
    )
    if group:
        terms = await call(store.terms, [arrival for arrival, _ in matches])
        members = {number for number, each in terms.items() if split_key(each.group_key or "")[1] == group}
        matches = [match for match in matches if match[0] in members]
    if id_prefix:
        matches = [match for match in matches if split_key(match[1])[1].startswith(id_prefix)]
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
        "unknown_transfer",
        f"group: {selection.owner or 'this producer'} has no group {quote(selection.group)}",
        selection,
    )


def read(ledger: Ledger, statuses: Statuses, selection: Selection, page: Page, room: Room) -> Event:
    """The answer to `list`, or to `status` with a group."""
    if selection.op == "status":
        status = replace(statuses.of_groups(page.groups)[0], ref=selection.ref)
        return (
            replace(status, producer=split_key(page.groups[0].key)[0]) if selection.needs_operator else status
        )
    if selection.runs:
        owners = [run.producer if selection.needs_operator else None for run in page.runs]
        described = (run_status(run, ledger.timeline.skew) for run in page.runs)
        runs = [
            (run.number, replace(each, producer=owner))
            for run, each, owner in zip(page.runs, described, owners, strict=True)
        ]
        listed, following = fitted(runs, page.next, room)
        return Event("list", None, selection.ref, entries=listed, next=following)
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
    if selection.needs_operator:
        keys = {group.number: group.key for group in page.groups} if selection.groups else dict(page.matches)
        entries = [(number, replace(each, producer=split_key(keys[number])[0])) for number, each in entries]
    listed, following = fitted(entries, page.next, room)
    return Event("list", None, selection.ref, entries=listed, next=following)


def fitted(
    entries: Sequence[tuple[int, Event]], following: int | None, room: Room
) -> tuple[list[Event], int | None]:
    """As many as one message holds, and where the next page begins."""
    listed: list[Event] = []
    room_bytes, as_json = room.size_bytes - _ENVELOPE_BYTES, room.as_json
    for place, (_, entry) in enumerate(entries):
        room_bytes -= len(encode(entry, as_json)) + 1
        if room_bytes < 0 and listed:
            return listed, entries[place - 1][0]
        listed.append(
            entry
            if room_bytes >= 0
            else Event(
                "status",
                entry.id,
                state=entry.state,
                group=None if entry.id else entry.group,
                producer=entry.producer,
            )
        )
    return listed, following
