"""Answers do not pile up in the daemon while the broker takes none."""

import asyncio

from tests.simulation.bus import FakeLink
from tests.simulation.clock import virtual
from tests.simulation.rig import Rig

PRODUCERS, REQUESTS_EACH, ID_LENGTH = 60, 800, 500


class StalledBroker:
    """Still delivers requests, but takes nothing that the daemon publishes until it resumes."""

    def __init__(self, monkeypatch):
        self._monkeypatch, self._held = monkeypatch, []
        self.handed_over_bytes = 0
        publish, arrive = FakeLink.publish, FakeLink._arrive

        def count(link, topic, payload, *more, **options):
            self.handed_over_bytes += len(payload)
            publish(link, topic, payload, *more, **options)

        monkeypatch.setattr(FakeLink, "publish", count)
        monkeypatch.setattr(
            FakeLink, "_arrive", lambda link: self._held.append(link) if link.will else arrive(link)
        )

    def resume(self):
        self._monkeypatch.undo()
        for link in self._held:
            link._arrive()


@virtual
async def test_requests_wait_in_the_broker_until_it_takes_answers_again(tmp_path, monkeypatch):
    async with Rig(tmp_path, limits={"id_length": ID_LENGTH}) as rig:
        broker = StalledBroker(monkeypatch)
        # Each answer repeats the id, so all of them come to more than 24 MB.
        batch = [{"op": "cancel", "id": "x" * ID_LENGTH, "ref": ref} for ref in range(REQUESTS_EACH)]
        for number in range(PRODUCERS):
            rig.send(batch, f"producer{number}")
        await asyncio.sleep(3)
        assert 0 < broker.handed_over_bytes < 12 * 2**20
        assert rig.broker.queue
        broker.resume()
        await rig.until(lambda: not rig.broker.queue)
        await asyncio.sleep(1)
        assert len(rig.events) == PRODUCERS * REQUESTS_EACH
