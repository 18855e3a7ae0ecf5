"""Decides each request of one commit. No I/O: what the store knows is handed in."""

from collections.abc import Sequence

from controller.errors import quote, suggest
from controller.protocol.messages import Event
from controller.protocol.requests import Cancel, Request, Reweight, Status, Submit, rejection
from controller.service.ledger import Ledger
from controller.service.store.records import Accepted, Changes, Record, Result, transfer_key

_MAX_NODES_TO_SUGGEST = 2000


def final_event(result: Result, transfer_id: str, ref: int | None = None) -> Event:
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
    )


class Batch:
    """Changes the engine as it goes, and collects the `changes` that must be committed before any answer."""

    def __init__(self, ledger: Ledger, records: dict[str, Record]) -> None:
        self.changes = Changes()
        self.duplicates = 0
        self._ledger, self._engine, self._limits = ledger, ledger.engine, ledger.config.limits
        self._accepted = {key: record.accepted for key, record in records.items()}
        self._results = {key: record.result for key, record in records.items() if record.result}
        self._now = ledger.timeline.now()
        self._may_suggest = len(ledger.node_names) <= _MAX_NODES_TO_SUGGEST

    def answer(self, producer: str, as_json: bool, request: Request) -> Sequence[Event]:
        key = transfer_key(producer, request.id)
        if not isinstance(request, Submit):
            return (self._follow_up(key, request),)
        if key in self._accepted:
            return self._submit_again(key, request)
        return (self._refusal(producer, request) or self._accept(producer, key, as_json, request),)

    def _refusal(self, producer: str, submit: Submit) -> Event | None:
        nodes, limits = self._ledger.node_names, self._limits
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
        if len(self._engine.transfers) >= limits.backlog:
            return rejection(
                "backlog_full", f"the limit of {limits.backlog:,} unfinished transfers is reached", submit
            )
        quota = limits.backlog_per_producer
        if quota is not None and self._ledger.unfinished_by_producer[producer] >= quota:
            return rejection(
                "backlog_full", f"{producer} has its limit of {quota:,} unfinished transfers", submit
            )
        return None

    def _accept(self, producer: str, key: str, as_json: bool, submit: Submit) -> Event:
        ledger, release, tag = self._ledger, self._now, int(as_json)
        if submit.release is not None:
            release = max(release, submit.release - ledger.timeline.skew)
        src, dst, size = ledger.node_names[submit.src], ledger.node_names[submit.dst], submit.size
        weight = ledger.shared_weight(submit.weight)
        arrival = ledger.marks.last_arrival = ledger.marks.last_arrival + 1
        self._accepted[key] = accepted = Accepted(
            arrival, key, src, dst, size, weight, release, submit.release, tag
        )
        self.changes.accepted.append(accepted)
        self._engine.submit(
            key, src, dst, size, weight, release, arrival, tag=tag, scheduled=release > self._now
        )
        ledger.unfinished_by_producer[producer] += 1
        ledger.nodes_in_use[src] = ledger.nodes_in_use[dst] = None
        return Event("accepted", submit.id, submit.ref, duplicate=False)

    def _submit_again(self, key: str, submit: Submit) -> Sequence[Event]:
        first = self._accepted[key]
        for field, was, now in (
            ("src", first.src, submit.src),
            ("dst", first.dst, submit.dst),
            ("size", first.size_bytes, submit.size),
            ("weight", first.weight, submit.weight),
            ("release", first.asked_release, submit.release),
        ):
            if was != now:
                message = (
                    f"id: already in use, for a transfer whose {field} is {quote(was)}, not {quote(now)}"
                )
                return (rejection("conflict", message, submit),)
        self.duplicates += 1
        accepted = Event("accepted", submit.id, submit.ref, duplicate=True)
        return (accepted, final_event(self._results[key], submit.id)) if key in self._results else (accepted,)

    def _follow_up(self, key: str, request: Cancel | Reweight | Status) -> Event:
        transfer = self._engine.transfers.get(key)
        if transfer is None:
            return self._too_late(key, request)
        if isinstance(request, Status):
            return self._ledger.status(transfer, request.ref)
        if key not in self._engine.transfers.scheduled:
            self._ledger.lower_bound.void(transfer)
        if isinstance(request, Reweight):
            self.changes.progress.append((transfer.arrival, transfer.remaining_bytes, request.weight))
            self._engine.reweight(key, request.weight)
            return Event("reweighted", request.id, request.ref, weight=request.weight)
        self._engine.cancel(key)
        self._results[key] = result = self._ledger.end(transfer, self._now)
        self.changes.results.append(result)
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
