"""Answers do not pile up in the daemon while the broker takes none."""

import asyncio

from tests.simulation.bus import FakeLink
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

PRODUCERS, REQUESTS_EACH, ID_LENGTH = 60, 800, 500


class StalledBroker:
    """Still delivers requests, but confirms nothing that the daemon publishes until it resumes."""

    def __init__(self, monkeypatch):
        self.held, self._resumed, self._publish = [], asyncio.Event(), FakeLink.publish

        def publish(link, topic, payload, *more, **options):
            if self._resumed.is_set():
                return self._publish(link, topic, payload, *more, **options)
            link.unconfirmed_bytes += len(payload)
            return self.held.append((link, topic, payload, more, options))

        async def wait_for_room(link, limit_bytes):
            if link.unconfirmed_bytes > limit_bytes:
                await self._resumed.wait()

        monkeypatch.setattr(FakeLink, "publish", publish)
        monkeypatch.setattr(FakeLink, "wait_for_room", wait_for_room)

    def resume(self):
        self._resumed.set()
        for link, topic, payload, more, options in self.held:
            link.unconfirmed_bytes -= len(payload)
            self._publish(link, topic, payload, *more, **options)


@virtual
async def test_requests_wait_in_the_broker_until_it_takes_answers_again(tmp_path, monkeypatch):
    async with Rig(tmp_path, limits={"id_length": ID_LENGTH}) as rig:
        broker = StalledBroker(monkeypatch)
        # Each answer repeats the id, so all of them come to more than 24 MB.
        batch = [{"op": "status", "id": "x" * ID_LENGTH, "ref": ref} for ref in range(REQUESTS_EACH)]
        for number in range(PRODUCERS):
            rig.send(batch, f"producer{number}")
        await asyncio.sleep(3)
        assert 0 < sum(len(payload) for _, _, payload, *_ in broker.held) < 12 * 2**20
        assert rig.broker.queue
        broker.resume()
        await rig.until(lambda: not rig.broker.queue)
        await asyncio.sleep(1)
        assert len(rig.events) == PRODUCERS * REQUESTS_EACH
