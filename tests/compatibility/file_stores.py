"""What a daemon says of a store with files, groups, deadlines and pauses, before anything moves."""

from collections import Counter

import msgspec

from controller.client import Client

NODES = dict.fromkeys("abcd", 1)
BULK = "bulk"
"""The producer of a tick that is large enough for the journal."""


def survey(bus_url):
    with Client(bus_url, producer="p") as client, Client(bus_url, producer=BULK) as bulk:
        return {
            **{f"transfer {each.id}": _lasting(each) for each in client.list()},
            **{f"group {each.group}": _lasting(each) for each in (*client.groups(), *bulk.groups())},
            BULK: dict(Counter(f"{each.state} with {each.remaining} left" for each in bulk.list())),
        }


def _lasting(status):
    """Without what depends on the day of asking. Setting the clock shifts all unfinished times alike."""
    fields = msgspec.to_builtins(status)
    for name in ("ref", "reason", "estimate", "late"):
        fields.pop(name, None)
    if status.state not in ("completed", "cancelled", "failed"):
        del fields["release"]
        if fields.pop("deadline", None):
            fields["seconds_allowed"] = round(status.deadline - status.release)
    return fields
