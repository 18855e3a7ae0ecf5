import contextlib

import aiohttp
import pytest

from controller.service.api.listener import serve_api
from tests.simulation.rig import Rig
from tests.support.api import Caller, logins


@pytest.fixture
async def serve(tmp_path, monkeypatch):
    """Starts the real listener on the simulated daemon. Gives the rig, and a maker of callers."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(producers=None, api=None, **sections):
            producers = logins(tmp_path, **(producers or {"p": {}, "q": {}}))
            network = {"tick": "50ms", "link_rate": "160kbps"}
            api = {"listen": 0, **(api or {})}
            rig = Rig(tmp_path, latency=lambda: 0, network=network, api=api, producers=producers, **sections)
            # Sockets need the real event loop, on which nothing is ever frozen.
            monkeypatch.setattr(rig.loop, "thaw", lambda _: None, raising=False)
            await stack.enter_async_context(rig)
            rig.address = await stack.enter_async_context(
                serve_api(rig.service, rig.service.config.api.listen)
            )
            session = await stack.enter_async_context(aiohttp.ClientSession())
            url = rig.service.api_url
            return rig, lambda producer=None, **options: Caller(session, url, producer, **options)

        yield start
