from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

GB = 10**9


async def answer(rig, name, producer="p", size=GB, **fields):
    (event,) = await rig.ask({"id": name, "src": "a", "dst": "b", "size": size, **fields}, producer)
    return event.get("message", event["event"])


@virtual
async def test_max_weight_holds_for_every_way_to_set_one_and_can_be_reloaded(tmp_path):
    async with Rig(tmp_path, producers={"p": {"max_weight": 10}, "*": {"max_weight": 1}}) as rig:
        assert await answer(rig, "x", weight=10, group="g") == "accepted"
        assert await answer(rig, "y", weight=1e18) == "weight: 1e+18 is above the limit of 10 for p"
        assert await answer(rig, "y", "q", weight=2) == "weight: 2 is above the limit of 1 for q"
        for which in ({"id": "x"}, {"group": "g"}, {"all": True}):
            (event,) = await rig.ask({"op": "reweight", "weight": 11, **which})
            assert (event["code"], event["message"]) == (
                "invalid",
                "weight: 11 is above the limit of 10 for p",
            )
        await rig.reload(producers={"p": {"max_weight": 5}})
        assert await answer(rig, "x", weight=10, group="g") == "accepted"
        assert await answer(rig, "y", weight=10) == "weight: 10 is above the limit of 5 for p"
        assert await answer(rig, "y", "q", weight=1e18) == "accepted"


@virtual
async def test_backlog_limits_count_all_groups_outlast_a_restart_and_free_up(tmp_path):
    limits = {"p": {"max_backlog": 3, "max_backlog_size": "5GB"}, "banned": {"max_backlog": 0}}
    async with Rig(tmp_path, producers=limits, limits={"backlog_per_producer": 1}) as rig:
        assert await answer(rig, "1", size=3 * GB, group="g") == await answer(rig, "2") == "accepted"
        await rig.restart()
        assert await answer(rig, "3", size=GB + 1) == (
            "size: p may have 5 GB in unfinished transfers. It has 4 GB, and asks for 1 GB more"
        )
        assert await answer(rig, "3", group="h") == "accepted"
        assert await answer(rig, "4", size=1) == "p has its limit of 3 unfinished transfers"
        await rig.ask({"op": "cancel", "group": "g"})
        assert await answer(rig, "4", size=3 * GB) == "accepted"
        assert "limit of 0" in await answer(rig, "1", "banned")
        assert [await answer(rig, name, "q") for name in "12"] == [
            "accepted",
            "q has its limit of 1 unfinished transfers",
        ]
