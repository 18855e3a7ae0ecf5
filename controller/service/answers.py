"""Decides each request of one commit. No I/O: what the store knows is handed in."""

from collections.abc import Sequence

from controller.core.batches import Arrivals
from controller.errors import quote, suggest
from controller.protocol.files import FileCopy
from controller.protocol.messages import Event
from controller.protocol.requests import Cancel, Request, Reweight, Status, Submit, rejection
from controller.service.files import file_conflict, file_refusal
from controller.service.ledger import Ledger
from controller.service.store.records import Accepted, Changes, Record, Result, transfer_key

_MAX_NODES_TO_SUGGEST = 2000


def final_event(result: Result, transfer_id: str, ref: int | None = None) -> Event:
    if failure := result.failure:
        left = result.remaining_bytes
        return Event("failed", transfer_id, ref, remaining=left, code=failure.code, message=failure.message)
    if result.remaining_bytes:
        return Event("cancelled", transfer_id, ref, remaining=result.remaining_bytes)
    return Event(
        "completed",
        transfer_id,
        ref,
        tick=result.tick,
        release=result.release,
        completion=result.completion,
        flow_time=result.flow_time,
    )


def final_status(result: Result, transfer_id: str, ref: int | None = None) -> Event:
    final = final_event(result, transfer_id)
    return Event(
        "status",
        transfer_id,
        ref,
        state=final.event,
        remaining=result.remaining_bytes,
        weight=result.weight,
        release=result.release,
        tick=final.tick,
        completion=final.completion,
        flow_time=final.flow_time,
        code=final.code,
        message=final.message,
    )


class Answers:
    """Changes the engine, and collects the changes that must be committed before any answer goes out."""

    def __init__(self, ledger: Ledger, records: dict[str, Record]) -> None:
        self._changes = Changes()
        self._tags: list[int] = []
        """Of the last accepted transfers, which the engine has yet to hear of."""
        self.duplicates = 0
        self._ledger, self._engine, self._limits = ledger, ledger.engine, ledger.config.limits
        self._accepted = {key: record.accepted for key, record in records.items()}
        self._results = {key: record.result for key, record in records.items() if record.result}
        self._files: dict[str, FileCopy] = {key: each.file for key, each in records.items() if each.file}
        self._now = ledger.timeline.now()
        self._may_suggest = len(ledger.config.nodes) <= _MAX_NODES_TO_SUGGEST

    def answer(self, producer: str, as_json: bool, request: Request) -> Sequence[Event]:
        key = transfer_key(producer, request.id)
        if not isinstance(request, Submit):
            return (self._follow_up(key, request),)
        if key in self._accepted:
            return self._submit_again(key, request)
        return (self._refusal(producer, request) or self._accept(producer, key, as_json, request),)

    def finish(self) -> Changes:
        self._hand_to_engine()
        return self._changes

    def _hand_to_engine(self) -> None:
        if tags := self._tags:
            arrival, keys, src, dst, size, weight, release, *_ = zip(
                *self._changes.accepted[-len(tags) :], strict=True
            )
            ends = self._engine.node_ids(src), self._engine.node_ids(dst)
            self._engine.submit(Arrivals(*ends, size, weight, release, arrival, keys, tag=tags), self._now)
            self._tags = []

    def _refusal(self, producer: str, submit: Submit) -> Event | None:
        nodes = self._ledger.config.nodes
        if submit.src not in nodes or submit.dst not in nodes:
            field, node = ("dst", submit.dst) if submit.src in nodes else ("src", submit.src)
            # Looking for a near name is slow, so a flood of wrong ones gets one hint.
            hint, self._may_suggest = suggest(node, nodes) if self._may_suggest else "", False
            return rejection("unknown_node", f"{field}: there is no node {quote(node)}{hint}", submit)
        if self._engine.network.reach and not self._engine.network.can_join(submit.src, submit.dst):
            return rejection(
                "invalid", f"dst: {submit.dst} and {submit.src} are out of each other's reach", submit
            )
        if cause := self._ledger.worker.store.cannot_hold(producer + submit.id + submit.src + submit.dst):
            return rejection("invalid", cause, submit)
        if submit.src_path and (refusal := file_refusal(self._ledger.config, producer, submit)):
            return refusal
        if cause := self._ledger.quotas.why_full(producer, self._limits):
            return rejection("backlog_full", cause, submit)
        return None

    def _accept(self, producer: str, key: str, as_json: bool, submit: Submit) -> Event:
        ledger, release, tag = self._ledger, self._now, int(as_json)
        if submit.release is not None:
            release = max(release, submit.release - ledger.timeline.skew)
        arrival = ledger.marks.last_arrival = ledger.marks.last_arrival + 1
        self._accepted[key] = accepted = Accepted(
            arrival,
            key,
            submit.src,
            submit.dst,
            submit.size or 1,
            submit.weight,
            release,
            submit.release,
            tag,
        )
        if submit.src_path and (copy := submit.file_copy()):
            self._files[key] = ledger.files.unfinished[key] = copy
            self._changes.files.append((arrival, copy))
        self._changes.accepted.append(accepted)
        self._tags.append(ledger.quotas.add(producer, tag))
        return Event("accepted", submit.id, submit.ref, duplicate=False)

    def _submit_again(self, key: str, submit: Submit) -> Sequence[Event]:
        first = self._accepted[key]
        for field, was, now in (
            ("src", first.src, submit.src),
            ("dst", first.dst, submit.dst),
            ("size", first.size_bytes, submit.size or 1),
            ("weight", first.weight, submit.weight),
            ("release", first.asked_release, submit.release),
        ):
            if was != now:
                message = (
                    f"id: already in use, for a transfer whose {field} is {quote(was)}, not {quote(now)}"
                )
                return (rejection("conflict", message, submit),)
        if refusal := file_conflict(self._files.get(key), submit):
            return (refusal,)
        self.duplicates += 1
        accepted = Event("accepted", submit.id, submit.ref, duplicate=True)
        return (accepted, final_event(self._results[key], submit.id)) if key in self._results else (accepted,)

    def _follow_up(self, key: str, request: Cancel | Reweight | Status) -> Event:
        self._hand_to_engine()
        transfer = self._engine.transfer(key)
        if transfer is None:
            return self._too_late(key, request)
        if isinstance(request, Status):
            return self._ledger.statuses.of(transfer, request.ref)
        if isinstance(request, Reweight):
            self._changes.progress.append((transfer.arrival, transfer.remaining_bytes, request.weight))
            self._engine.reweight(key, request.weight)
            return Event("reweighted", request.id, request.ref, weight=request.weight)
        self._results[key] = result = self._ledger.end(self._engine.cancel(key), self._now)[0]
        self._changes.results.append(result)
        return final_event(result, request.id, request.ref)

    def _too_late(self, key: str, request: Cancel | Reweight | Status) -> Event:
        result = self._results.get(key)
        if result is None:
            return rejection(
                "unknown_transfer", f"id: this producer has no transfer {quote(request.id)}", request
            )
        if isinstance(request, Status):
            return final_status(result, request.id, request.ref)
        final = final_event(result, request.id, request.ref)
        if isinstance(request, Cancel) and final.event == "cancelled":
            return final
        return rejection("conflict", f"id: the transfer is already {final.event}", request)
