import asyncio

from tests.service.movers.test_permits import say, with_permits
from tests.simulation.clock import virtual


@virtual
async def test_movers_are_told_of_more_files_only_as_they_keep_up(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.service.movers.file_window._LEAST_FILES_PER_SECOND", 10)
    async with with_permits(tmp_path) as rig:

        async def next_tick():
            before = len(rig.published("grant/b"))
            told = await rig.until(
                lambda: [m for m in rig.published("grant/b")[before:] if m.get("incoming")]
            )
            return told[-1]["incoming"]

        ends = {"src": "a", "dst": "b", "size": 2}
        await rig.ask([{"id": f"{n}", **ends, "src_path": "x", "dst_path": f"{n}"} for n in range(100)])
        await asyncio.sleep(3)
        assert [grant["id"] for grant in await next_tick()] == [f"{n}" for n in range(10)]
        for grant in await next_tick():
            say(rig, "b", grant, failure={"code": "disk_full", "message": "no room"})
        assert [len(await next_tick()) for _ in range(2)] == [20, 10]
