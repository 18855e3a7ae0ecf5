"""The events that follow from what the store remembers."""

from msgspec.structs import replace

from controller.filepaths import spelled
from controller.protocol.files import FileCopy
from controller.protocol.messages import Event
from controller.service.ledger.deadlines import ENDED_LATE, ROUNDING_SECONDS
from controller.service.store.records import Group, Record, Result, split_key


def final_event(result: Result, transfer_id: str, ref: int | None = None) -> Event:
    if failure := result.failure:
        left = result.remaining_bytes
        return Event("failed", transfer_id, ref, remaining=left, code=failure.code, message=failure.message)
    if result.remaining_bytes:
        return Event("cancelled", transfer_id, ref, remaining=result.remaining_bytes, by=result.by)
    return Event(
        "completed",
        transfer_id,
        ref,
        tick=result.tick,
        release=result.release,
        completion=result.completion,
        flow_time=result.flow_time,
    )


def final_status(record: Record, result: Result, ref: int | None = None) -> Event:
    accepted = record.accepted
    final = final_event(result, split_key(accepted.key)[1], ref)
    status = replace(
        final,
        event="status",
        state=final.event,
        remaining=result.remaining_bytes,
        weight=result.weight,
        release=result.release,
        sequel=record.sequel,
    )
    if record.terms and record.terms.deadline is not None:
        allowed_seconds = record.terms.deadline - accepted.release
        missed = not result.remaining_bytes and result.flow_time > allowed_seconds + ROUNDING_SECONDS
        status = replace(
            status, deadline=result.release + allowed_seconds, late=ENDED_LATE if missed else None
        )
    group_key = record.terms and record.terms.group_key
    return with_details(status, accepted.src, accepted.dst, accepted.size_bytes, record.file, group_key)


def with_details(
    status: Event, src: str, dst: str, size_bytes: int, file: FileCopy | None, group_key: str | None
) -> Event:
    return replace(
        status,
        src=src,
        dst=dst,
        size=file.size if file else size_bytes,
        percent=_percent(size_bytes, status.remaining or 0),
        src_path=file and spelled(file.src_path),
        dst_path=file and spelled(file.dst_path),
        group=group_key and split_key(group_key)[1],
    )


def group_status(group: Group, unfinished_bytes: int = 0) -> Event:
    """The state is that of a finished group, which only the caller can improve on."""
    remaining = int(group.undelivered_bytes) + unfinished_bytes
    state = "failed" if group.failed else "cancelled" if group.cancelled else "completed"
    is_complete = state == "completed" and not group.unfinished
    return Event(
        "status",
        None,
        state=state,
        group=split_key(group.key)[1],
        counts={name: getattr(group, name) for name in ("unfinished", "completed", "cancelled", "failed")},
        size=int(group.size_bytes),
        remaining=remaining,
        percent=_percent(int(group.size_bytes), remaining),
        release=group.release,
        completion=group.completion if is_complete else None,
        flow_time=group.completion - group.release if is_complete else None,
    )


def _percent(size_bytes: int, remaining_bytes: int) -> float:
    """Rounded down, so that 100 means done."""
    return 1000 * (size_bytes - remaining_bytes) // size_bytes / 10 if size_bytes else 100.0
