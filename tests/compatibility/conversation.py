"""A producer's calls about groups, deadlines, batches, lists, pauses and files.

No mover runs, so nothing moves, and each answer is the same at any pace.
"""

import contextlib

from controller.client import Client, RejectedError, Submission
from tests.compatibility.networks import REPORTED
from tests.compatibility.stand_in import StandIns
from tests.compatibility.wire import Tap, decode
from tests.support.daemon import Daemon
from tests.support.processes import wait_for

LATER = {"release": "+1h"}
FILE = {"src_path": b"in/caf\xe9", "dst_path": "out/東京", "checksum": "crc32:1", "overwrite": True}
_NO_REPORTS = b"\x90"


@contextlib.contextmanager
def daemon_and_tap(directory, broker):
    """The movers at c and d are alive, so that deadlines can be promised there."""
    limits = {"*": {"paths": ["a:in", "b:out"], "max_weight": 100}}
    with (
        Tap(broker) as tap,
        StandIns(tap, dict.fromkeys("cd", _NO_REPORTS)),
        Daemon(
            directory, broker.url, scheduler=REPORTED | {"mover_timeout": "5min"}, producers=limits
        ) as daemon,
    ):
        wait_for(lambda: daemon.metric("silent_movers") == 2, "the movers")
        yield tap
        assert daemon.errors() == []


def converse(broker, producer):
    with Client(broker.url, producer=producer) as client:
        _groups_and_pauses(client)
        _deadlines_and_batches(client)
        _files(client)
        _lists_and_filters(client)


def requests_in(payload):
    message = decode(payload, list[dict] | dict)
    return message if isinstance(message, list) else [message]


def refs_of(payload):
    return {request["ref"] for request in requests_in(payload)}


def answers(tap, producer, refs):
    return [each for batch in tap.values(f"event/{producer}") for each in batch if each.get("ref") in refs]


def _refused(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except RejectedError:
        return
    raise AssertionError(f"{arguments} {options} was not rejected")


def _groups_and_pauses(client):
    client.submit_many([Submission("a", "b", 1000 * n, id=f"member {n}", group="größe") for n in (1, 2, 3)])
    client.pause("member 1")
    client.pause("member 1")
    client.status("member 1")
    client.cancel("member 3")
    client.group_status("größe")
    client.resume("member 1")
    client.status("member 1")
    client.pause_many(["member 2", "member 3", "unknown"])
    _refused(client.submit, "a", "b", 1000, id="member 1", group="another")
    _refused(client.group_status, "unknown")
    _refused(client.reweight, "member 1", 101)


def _deadlines_and_batches(client):
    def batch(name, *sizes):
        terms = {"group": name, "deadline": "+2h", **LATER}
        return [Submission("c", "d", size, id=f"{name} {size}", **terms) for size in sizes]

    client.submit("c", "d", 5000, id="due", deadline="+2h", **LATER)
    client.submit("c", "d", 5000, id="due", deadline="+2h", **LATER)
    client.status("due")
    _refused(client.submit, "c", "d", "1GB", id="too soon", deadline="+1s")
    client.submit_many([Submission("c", "d", 5000, id="rehearsed")], dry_run=True)
    client.submit_many(batch("rehearsed", 1, 2), together=True, dry_run=True)
    client.submit_many(batch("whole", 1, 2), together=True)
    client.submit_many(batch("none", 1, 10**10), together=True)
    _refused(client.status, "none 1")


def _files(client):
    client.submit("a", "b", 2500, id="file", **FILE)
    client.submit("a", "b", 2500, id="file", **FILE)
    client.status("file")
    client.submit("a", "b", 0, id="empty", src_path="in/empty", dst_path="out/empty")
    client.submit("a", "b", 0, id="folder", src_path="in/folder/", dst_path="out/folder/")
    _refused(client.submit, "a", "b", 2500, id="file", **FILE | {"overwrite": False})
    _refused(client.submit, "a", "b", 1, id="outside", src_path="private", dst_path="out/x")


def _lists_and_filters(client):
    for tests in (
        {},
        {"state": "paused,finished"},
        {"node": "d"},
        {"group": "größe", "state": "unfinished"},
        {"id_prefix": "f"},
        {"since": 1, "until": 2},
    ):
        list(client.list(**tests))
    list(client.groups())
    list(client.groups("scheduled"))
    client.reweight_all(2.5, group="größe")
    client.pause_all(id_prefix="f")
    client.resume_all()
    client.cancel_all(node="c")
    client.group_status("whole")
