"""Decides each request of one commit. No I/O: what the store knows is handed in."""

import functools
import math
from collections.abc import Callable, Sequence
from itertools import count

from msgspec.structs import replace

from controller.core.transfers.batches import Arrivals, Batch, Transfer
from controller.core.transfers.holds import Cause
from controller.errors import quote
from controller.protocol.messages import Event
from controller.protocol.operations import Usage
from controller.protocol.requests import Cancel, FollowUp, Pause, Request, Reweight, Status, Submit, rejection
from controller.protocol.runs import RunReport
from controller.protocol.selections import Selection
from controller.protocol.times import as_asked, as_shown
from controller.service.ledger.accounts import why_too_heavy
from controller.service.ledger.deadlines import Promise
from controller.service.ledger.files import Whereabouts, file_conflict
from controller.service.ledger.ledger import Ledger
from controller.service.requests import cancelling, filters, operations, recording, retrying
from controller.service.requests.admission import Admission
from controller.service.requests.depending import Depending
from controller.service.requests.interventions import Interventions, follow_up_of, wrapped
from controller.service.requests.look_up import Known
from controller.service.status.final_events import final_event, final_status
from controller.service.status.statuses import Statuses
from controller.service.store.records import (
    Accepted,
    Changes,
    Record,
    Terms,
    columns_of,
    split_key,
    transfer_key,
)

_NO_TERMS = Terms()


class Decisions:
    """Changes the engine, and collects the changes that must be committed before any answer goes out."""

    def __init__(
        self, ledger: Ledger, statuses: Statuses, known: Known, room_for_events: Callable[[str], int]
    ) -> None:
        self._changes = Changes()
        self.interventions = Interventions(ledger, self._changes)
        self._tags: list[int] = []
        """Of the last accepted transfers, which the engine has yet to hear of."""
        self._unsent_terms: dict[int, tuple[int | None, float | None]] = {}
        """By place among those: the group's number, and the deadline."""
        self._unsent_depending: list[int] = []
        self._batch_verdict: Event | None = None
        self.duplicates = 0
        self._ledger, self._engine, self._statuses = ledger, ledger.engine, statuses
        self._known, self._room_for_events, records = known, room_for_events, known.records
        self._accepted = {key: record.accepted for key, record in records.items()}
        self._results = {key: record.result for key, record in records.items() if record.result}
        self._files = {key: each.file for key, each in records.items() if each.file}
        self._terms = {key: each.terms for key, each in records.items() if each.terms}
        self._names = {key: each.depends_on for key, each in records.items() if each.depends_on}
        self._expiries = {key: each.asked_expiry for key, each in records.items()}
        self._depending = Depending(ledger, self._accepted, self._results, known.groups)
        self._now = ledger.timeline.now()
        self._admission = Admission(ledger, statuses, self._now)

    def answer(self, producer: str, as_json: bool, request: Request) -> Sequence[Event]:
        if not isinstance(request, Submit):
            if isinstance(request, FollowUp):
                return (self._follow_up(producer, request),)
            if isinstance(request, RunReport):
                return (recording.record_run(self._ledger, producer, request, self._known.groups),)
            room = filters.Room(self._room_for_events(producer), as_json)
            if isinstance(request, Usage):
                return (operations.usage_answer(request, self._known.usage, room),)
            if not isinstance(request, Selection):
                return (operations.drain_answer(self._ledger, self._changes, producer, request, room),)
            if request.needs_operator:
                return (self._select_as_operator(producer, room, request),)
            return self._select(producer, room, request)
        key = transfer_key(producer, request.id)
        if key in self._accepted:
            return self._submit_again(key, request)
        if request.batch is not None:
            answer = self._batch_verdict and _addressed(self._batch_verdict, request)
        elif request.deadline is not None or request.dry_run:
            verdict = self._verdict(producer, [request])
            answer = verdict and _addressed(verdict, request)
        else:
            answer = self._admission.refusal(producer, request) or self._depending.refusal(
                producer, [request]
            )
        return (answer or self._accept(producer, key, as_json, request),)

    def accept_all(self, producer: str, as_json: bool, submits: Sequence[Submit]) -> list[Event] | None:
        """The quick way for many plain, new transfers. If any needs a closer look, it does nothing."""
        prefix, ledger = transfer_key(producer, ""), self._ledger
        keys = [prefix + submit.id for submit in submits]
        are_new = len(set(keys)) == len(keys) and self._accepted.keys().isdisjoint(keys)
        if not (are_new and self._admission.admits_all(producer, submits)):
            return None
        now, flag, make = self._now, int(as_json), tuple.__new__
        rows = [
            # Twice as fast as calling the class.
            make(Accepted, (arrival, key, each.src, each.dst, each.size, each.weight, now, None, flag))
            for arrival, key, each in zip(count(ledger.marks.last_arrival + 1), keys, submits)
        ]
        ledger.marks.last_arrival += len(rows)
        self._accepted.update(zip(keys, rows, strict=True))
        self._changes.accepted += rows
        size_bytes = sum([submit.size for submit in submits])
        self._tags += [ledger.quotas.add(producer, flag, size_bytes, transfers=len(rows))] * len(rows)
        return [Event("accepted", submit.id, submit.ref, False) for submit in submits]

    def judge_batch(self, producer: str, members: Sequence[Submit], standing: Event | None) -> None:
        """Before its members are answered. `standing` is an earlier rejection of one of them."""
        keys = {transfer_key(producer, member.id): member for member in members}
        conflicts = (self._conflict(key, member) for key, member in keys.items() if key in self._accepted)
        new = [member for key, member in keys.items() if key not in self._accepted]
        self._batch_verdict = (
            standing or next(filter(None, conflicts), None) or (self._verdict(producer, new) if new else None)
        )

    def finish(self) -> Changes:
        self._hand_to_engine()
        return self._changes

    def _hand_to_engine(self) -> None:
        if tags := self._tags:
            arrival, keys, src, dst, size, weight, release, *_ = columns_of(
                self._changes.accepted[-len(tags) :]
            )
            ends = self._engine.node_ids(src), self._engine.node_ids(dst)
            groups = deadlines = None
            if self._unsent_terms:
                groups, deadlines = zip(
                    *(self._unsent_terms.get(n, (None, None)) for n in range(len(tags))), strict=True
                )
            arrivals = Arrivals(
                *ends, size, weight, release, arrival, keys, tag=tags, depending=self._unsent_depending
            )
            arrivals.producer = self._ledger.quotas.share_numbers(tags)
            self._engine.submit(arrivals, self._now, groups, deadlines)
            self._tags, self._unsent_terms, self._unsent_depending = [], {}, []

    def _verdict(self, producer: str, submits: Sequence[Submit]) -> Event | None:
        """The answer to new transfers that stand or fall together, unless it is `accepted`."""
        self._hand_to_engine()
        if refusal := self._depending.refusal(producer, submits) or self._admission.joint_refusal(
            producer, submits
        ):
            return refusal
        if any(submit.dry_run for submit in submits):
            return Event("would_accept", None, earliest=self._admission.earliest(submits))
        return None

    def _accept(self, producer: str, key: str, as_json: bool, submit: Submit) -> Event:
        ledger, release, tag = self._ledger, self._admission.release_of(submit), int(as_json)
        arrival = ledger.marks.last_arrival = ledger.marks.last_arrival + 1
        if submit.depends_on:
            self._accept_dependencies(producer, key, arrival, submit)
        self._accepted[key] = accepted = Accepted(
            arrival,
            key,
            submit.src,
            submit.dst,
            submit.size or 1,
            submit.weight,
            release,
            None if submit.release is None else as_asked(submit.release),
            tag,
        )
        if submit.src_path and (copy := submit.file_copy()):
            self._files[key], group = copy, submit.group and transfer_key(producer, submit.group)
            ledger.files.add(key, copy, Whereabouts(arrival, submit.dst, group))
            self._changes.files.append((arrival, copy))
        self._changes.accepted.append(accepted)
        self._expiries[key] = as_asked(submit.expire)
        ledger.history.accept(producer, key, arrival, submit, self._now)
        if submit.group is not None or submit.deadline is not None:
            return self._accept_terms(producer, accepted, submit)
        self._tags.append(ledger.quotas.add(producer, tag, accepted.size_bytes))
        return Event("accepted", submit.id, submit.ref, duplicate=False)

    def _accept_dependencies(self, producer: str, key: str, arrival: int, submit: Submit) -> None:
        names = self._names[key] = submit.depends_on or ()
        gates = []
        if waits := self._depending.waits(producer, submit):
            group = submit.group and transfer_key(producer, submit.group)
            gates = self._ledger.dependencies.add(arrival, key, group, waits, self._now)
            self._unsent_depending.append(len(self._tags))
        self._changes.dependants.append((arrival, names, gates))

    def _accept_terms(self, producer: str, accepted: Accepted, submit: Submit) -> Event:
        ledger, skew, group = self._ledger, self._ledger.timeline.skew, None
        if submit.group is not None:
            facts = accepted.arrival, accepted.size_bytes, accepted.release + skew
            group = ledger.groups.join(producer, submit.group, self._known.groups, *facts)
            ledger.runs.note(producer, submit)
        if (deadline := self._admission.deadline_of(submit)) is not None:
            ledger.promises.add(accepted.key, Promise(deadline, accepted.size_bytes, accepted.as_json))
        number, asked = None if group is None else group.number, as_asked(submit.deadline)
        self._terms[accepted.key] = terms = Terms(None if group is None else group.key, deadline, asked)
        self._changes.terms.append((accepted.arrival, number, deadline, asked))
        self._unsent_terms[len(self._tags)] = number, deadline
        self._tags.append(ledger.quotas.add(producer, accepted.as_json, accepted.size_bytes, group))
        return self._accepted_event(submit, terms, duplicate=False)

    def _accepted_event(self, submit: Submit, terms: Terms, duplicate: bool) -> Event:
        deadline = None if terms.deadline is None else terms.deadline + self._ledger.timeline.skew
        return Event("accepted", submit.id, submit.ref, duplicate=duplicate, deadline=deadline)

    def _conflict(self, key: str, submit: Submit) -> Event | None:
        first, terms = self._accepted[key], self._terms.get(key, _NO_TERMS)
        for name, was, now in (
            ("src", first.src, submit.src),
            ("dst", first.dst, submit.dst),
            ("size", first.size_bytes, submit.size or 1),
            ("weight", first.weight, submit.weight),
            ("release", as_shown(first.asked_release), as_shown(as_asked(submit.release))),
            ("deadline", as_shown(terms.asked_deadline), as_shown(as_asked(submit.deadline))),
            ("expire", as_shown(self._expiries.get(key)), as_shown(as_asked(submit.expire))),
            ("depends_on", sorted(self._names.get(key, ())), sorted(submit.depends_on or ())),
            ("group", terms.group_key and split_key(terms.group_key)[1], submit.group),
        ):
            if was != now:
                message = f"id: already in use, for a transfer whose {name} is {quote(was)}, not {quote(now)}"
                return rejection("conflict", message, submit)
        return file_conflict(self._files.get(key), submit)

    def _submit_again(self, key: str, submit: Submit) -> Sequence[Event]:
        if refusal := self._conflict(key, submit):
            return (refusal,)
        self.duplicates += 1
        accepted = self._accepted_event(submit, self._terms.get(key, _NO_TERMS), duplicate=True)
        return (accepted, final_event(self._results[key], submit.id)) if key in self._results else (accepted,)

    def _follow_up(self, producer: str, request: FollowUp) -> Event:
        self._hand_to_engine()
        transfer = self._engine.transfer(key := transfer_key(producer, request.id))
        if transfer is None:
            return self._too_late(key, request)
        if isinstance(request, Status):
            return self._statuses.of(transfer, request.ref, self._known.finishes.get(key, math.inf))
        if isinstance(request, Cancel):
            if cancelling.is_too_late(self._ledger, key, transfer.dst):
                return rejection("conflict", cancelling.TOO_LATE, request)
            if cancelling.must_wait(self._ledger, [key], self._now):
                return rejection("unavailable", cancelling.NOT_YET, request)
            return self._cancel(self._engine.find([key])[0], request.ref)[0]
        if not isinstance(request, Reweight):
            return self._set_paused(transfer, isinstance(request, Pause), request.ref)
        if cause := why_too_heavy(
            self._ledger.config, self.interventions.operator or producer, request.weight
        ):
            return rejection("invalid", cause, request)
        return self._reweight(transfer, request.weight, request.ref)

    def _select_as_operator(self, operator: str, room: filters.Room, selection: Selection) -> Event:
        """The events of single transfers go to their owners."""
        if isinstance(owner := self._known.owner, Event):
            return owner
        self.interventions.operator = operator
        if owner and selection.transfer_id:
            return wrapped(self._follow_up(owner, follow_up_of(selection)), owner)
        answer = self._select(operator, room, selection)[-1]
        return replace(answer, state=None, group=None) if answer.event == "applied" else answer

    def _select(self, producer: str, room: filters.Room, selection: Selection) -> Sequence[Event]:
        page = self._known.page
        if refusal := filters.unknown_group(selection, page):
            return (refusal,)
        if selection.only_reads:
            return (filters.read(self._ledger, self._statuses, selection, page, room),)
        if selection.op == "notify":
            return (recording.await_group(self._ledger, producer, room.as_json, selection),)
        if selection.op == "retry":
            submit = functools.partial(self.answer, producer, room.as_json)
            return (retrying.retry(self._ledger, selection, page, self._known.groups, submit),)
        transfers = self._engine.find([key for _, key in page.matches])[0]
        owner = self._known.owner
        owners = [owner] if isinstance(owner, str) else list(self._ledger.quotas.producers)
        if selection.op == "cancel":
            keys = [
                each.key for each in transfers if not cancelling.is_too_late(self._ledger, each.key, each.dst)
            ]
            if cancelling.must_wait(self._ledger, keys, self._now):
                return (rejection("unavailable", cancelling.NOT_YET, selection),)
            events = self._cancel(self._engine.find(keys)[0])
        elif selection.weight is None:
            paused = selection.op == "pause"
            events = [
                self._set_paused(each, paused)
                for each in transfers
                if (Cause.PAUSED in self._engine.holds(each.key)) != paused
            ]
        elif cause := why_too_heavy(self._ledger.config, producer, selection.weight):
            return (rejection("invalid", cause, selection),)
        else:
            events = [self._reweight(each, selection.weight) for each in transfers]
        applied = Event("applied", None, selection.ref, count=len(events), next=page.next)
        if selection.calls_off:
            self.interventions.call_off(owners, selection.group)
            applied = replace(applied, state="cancelled", group=selection.group)
        return [*events, applied]

    def _cancel(self, transfers: Batch, ref: int | None = None) -> list[Event]:
        for key in transfers.keys:
            self._engine.cancel(key)
        results = self.interventions.signed(self._ledger.end(transfers, self._now))
        self._changes.results += results
        self._results.update((result.key, result) for result in results)
        return [final_event(result, split_key(result.key)[1], ref) for result in results]

    def _reweight(self, transfer: Transfer, weight: float, ref: int | None = None) -> Event:
        self._changes.progress.append((transfer.arrival, transfer.remaining_bytes, weight))
        self._engine.reweight(transfer.key, weight)
        return self.interventions.note(
            transfer, Event("reweighted", split_key(transfer.key)[1], ref, weight=weight)
        )

    def _set_paused(self, transfer: Transfer, paused: bool, ref: int | None = None) -> Event:
        self._changes.paused[transfer.arrival] = paused
        (self._engine.hold if paused else self._engine.release)(transfer.key, Cause.PAUSED)
        name = "paused" if paused else "resumed"
        return self.interventions.note(
            transfer, Event(name, split_key(transfer.key)[1], ref, remaining=transfer.remaining_bytes)
        )

    def _too_late(self, key: str, request: FollowUp) -> Event:
        result = self._results.get(key)
        if result is None:
            return rejection(
                "unknown_transfer", f"id: this producer has no transfer {quote(request.id)}", request
            )
        if isinstance(request, Status):
            record = Record(self._accepted[key], result, self._files.get(key), self._terms.get(key))
            stored = self._known.records.get(key)
            return final_status(record._replace(sequel=stored and stored.sequel), result, request.ref)
        final = final_event(result, request.id, request.ref)
        if isinstance(request, Cancel) and final.event == "cancelled":
            return final
        return rejection("conflict", f"id: the transfer is already {final.event}", request)


def _addressed(verdict: Event, submit: Submit) -> Event:
    message = verdict.message
    if verdict.id not in (None, submit.id):
        message = f"batch: its member {quote(verdict.id)} is rejected: {message}"
    return replace(verdict, id=submit.id, ref=submit.ref, message=message)
