"""Events and statuses, as the commands print them."""

import json
from collections.abc import Iterator

import msgspec

from controller.cli.times import format_wait
from controller.filepaths import shown
from controller.protocol.files import path_bytes
from controller.protocol.messages import Event
from controller.protocol.times import format_moment
from controller.units import format_duration, format_rate, format_size


def show(event: Event, as_json: bool, producer: str | None = None) -> None:
    if as_json:
        fields = msgspec.to_builtins(msgspec.structs.replace(event, ref=None))
        print(json.dumps({**fields, "producer": producer} if producer else fields), flush=True)
    else:
        print(printable(f"[{producer}] " * bool(producer) + describe(event)), flush=True)


def show_details(status: Event) -> None:
    for label, text in _details(status):
        print(printable(f"  {label:<9} {text}"))


def printable(text: str) -> str:
    """What came over the bus must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def transfers(count: int) -> str:
    return f"{count:,} transfer{'s' * (count != 1)}"


def describe(event: Event) -> str:
    if event.event in ("drained", "undrained"):
        return f"{event.event} {event.message}"
    if event.event == "applied" and event.by:
        return f"the operator {event.by} has cancelled " + (
            f"group {event.group}" if event.group else "everything"
        )
    if event.entries is not None and not event.code:
        return f"listed {len(event.entries):,} entries"
    if event.count is not None and not event.code:
        return f"applied to {transfers(event.count)}"
    details = []
    if event.duplicate:
        details.append("it was already known")
    if event.counts:
        details.append(", ".join(f"{count:,} {name}" for name, count in event.counts.items() if count))
    if event.flow_time is not None:
        details.append(f"flow time {format_duration(event.flow_time)}")
    if event.event in ("accepted", "would_accept", "late") and event.deadline is not None:
        details.append(f"due by {format_moment(event.deadline)}")
    if event.event == "would_accept" and event.earliest is not None:
        details.append(f"the earliest deadline is {format_moment(event.earliest + 0.999)}")
    if event.event == "late" and event.estimate is not None:
        details.append(f"now expected at {format_moment(event.estimate)}")
    if event.remaining:
        details.append(f"{format_size(event.remaining)} left")
    if event.event == "reweighted":
        details.append(f"weight {event.weight:g}")
    if event.state == "scheduled" and event.release is not None:
        details.append(f"released at {format_moment(event.release)}")
    elif event.reason:
        details.append(event.reason)
    if event.code:
        details.append(f"{event.message} ({event.code})")
    if event.by:
        details.append(f"by the operator {event.by}")
    if event.sequel:
        details.append(f"since {event.sequel}")
    subject = event.id or (f"group {event.group}" if event.group else "a message")
    headline = f"{event.state or event.event} {subject}" + f" of {event.producer}" * bool(event.producer)
    return f"{headline}: {'; '.join(details)}" if details else headline


def progress_text(status: Event) -> str:
    parts = [f"{status.percent or 0:g}% of {format_size(status.size or 0)}"]
    parts.append(format_rate(8 * status.rate) if status.rate else status.reason or str(status.state))
    if status.rate and status.limited_by not in (None, "ports"):
        parts.append(f"held back by {'a' if status.limited_by == 'cap' else 'the'} {status.limited_by}")
    if status.estimate is not None:
        parts.append(f"about {format_wait(status.estimate)} to go")
    if status.late:
        parts.append("late")
    return ", ".join(parts)


def _details(status: Event) -> Iterator[tuple[str, str]]:
    for label, node, path in (("from", status.src, status.src_path), ("to", status.dst, status.dst_path)):
        if node:
            yield label, f"{node}:{shown(path_bytes(path))}" if path else node
    if status.label:
        yield "label", status.label
    if status.id and status.group:
        yield "group", status.group
    if status.size is not None:
        yield "done", f"{status.percent or 0:g}% of {format_size(status.size)}"
    for nodes in status.paths or ():
        yield "path", " > ".join(nodes)
    if status.rate:
        yield "rate", format_rate(8 * status.rate)
    if status.limited_by:
        yield "limit", status.limited_by
    if status.estimate is not None:
        yield "finish", f"in about {format_wait(status.estimate)}, at {format_moment(status.estimate)}"
    if status.deadline is not None:
        yield (
            "deadline",
            format_moment(status.deadline) + f", which it misses: {status.late}" * bool(status.late),
        )
    if status.expire is not None:
        yield "expires", format_moment(status.expire)
    if status.completion is not None:
        yield "finished", format_moment(status.completion)
