import asyncio

from adapters import Circuit
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

TOPIC = "lightloom/v1/topology"


@virtual
async def test_a_topology_that_outgrows_the_broker_again_is_withdrawn_at_once(tmp_path):
    def patch_many():
        for port in range(20):
            rig.switch.patch(Circuit("a", port, "b", port))

    rig = Rig(tmp_path, nodes={"a": 20, "b": 20}, bus={"url": "mqtt://127.0.0.1"})
    rig.broker.packet_limit = 1024
    async with rig:
        patch_many()
        await asyncio.sleep(200)  # the pauses between tries have grown long
        for _ in range(3):
            rig.switch.reboot()
            await rig.until(lambda: rig.broker.retained.get(TOPIC))
            patch_many()
            await asyncio.sleep(3)
            assert not rig.broker.retained.get(TOPIC)
            assert "topology is not published" in " ".join(rig.published("status")[-1]["problems"])
