"""An expiry cannot touch a file that has its permit, and failures are kept in bounded room."""

import asyncio

from msgspec.structs import replace

from controller.protocol.files import Failure
from controller.service.store import pruning
from controller.service.store.records import Changes
from controller.service.store.sqlite import SqliteStore
from tests.service.movers.test_permits import install, permits_of, ready, submit, with_permits
from tests.service.store.samples import accepted, result
from tests.simulation.clock import virtual


@virtual
async def test_a_file_with_a_permit_outlives_its_expiry_and_one_without_gets_none(tmp_path):
    def endings():
        events = [each for message in rig.published("event/p") for each in message]
        return {e["id"]: e.get("code", e["event"]) for e in events if e["event"] in ("completed", "failed")}

    async with with_permits(tmp_path) as rig:
        ready(rig, await submit(rig, "early", "x", expire="+20s"))
        late = await submit(rig, "late", "y", expire="+20s")
        await asyncio.sleep(30)
        assert endings() == {"late": "expired"}
        ready(rig, late)
        await install(rig, "early")
        await asyncio.sleep(5)
        assert (endings(), permits_of(rig, "late")) == ({"late": "expired", "early": "completed"}, [])


def test_failures_outlast_other_results_as_far_as_there_is_room(tmp_path, monkeypatch):
    def left(**limits):
        store.commit(Changes(**limits), marks)
        return [each.arrival for each in store.results(0, 99)]

    monkeypatch.setattr(pruning, "MOST_FAILURES", 3)
    marks = (store := SqliteStore(tmp_path / "db")).acquire()
    marks.announced, failed = 10, {"remaining_bytes": 1, "failure": Failure("disk_full", "")}
    results = [replace(result(n, n, ended=n), **failed if n % 2 else {}) for n in range(1, 11)]
    store.commit(Changes([accepted(n) for n in range(1, 11)], results=results), marks)
    assert left(prune_before=5, prune_failures_before=0) == [1, 3, 5, 6, 7, 8, 9, 10]
    assert left(prune_before=99, prune_failures_before=0) == [5, 7, 9]
    assert left(prune_before=99, prune_failures_before=8) == [9]
    store.close()
