"""A broker with the habits that matter: it queues, redelivers, evicts, publishes wills, and forgets."""

import asyncio
import contextlib
import itertools
from collections import deque

from controller.mqtt import BusError, Delivery


class FakeLink:
    def __init__(self, broker, subscriptions, will):
        self.broker, self.subscriptions, self.will = broker, subscriptions, will
        self.inbox, self.lost, self.unconfirmed_bytes = deque(), False, 0
        self._outgoing, self._published, self._changed = deque(), 0, asyncio.Event()

    def deliver(self, delivery):
        self.inbox.append(delivery)
        self._changed.set()

    def take(self):
        return self.inbox.popleft() if self.inbox else None

    async def receive(self):
        await self.wait_for_message()
        return self.take()

    async def wait_for_message(self):
        await self._until(lambda: self.inbox)

    async def wait_for_room(self, _):
        await self._until(lambda: True)

    async def wait_until_lost(self):
        await self._until(lambda: False)

    async def drain(self):
        earlier = self._published
        await self._until(lambda: self._published - len(self._outgoing) >= earlier)

    def publish(self, topic, payload, retain=False):
        self._send(lambda: self.broker.publish(topic, payload, retain))

    def acknowledge(self, deliveries):
        self._send(lambda: [self.broker.queue.pop(delivery.packet_id, None) for delivery in deliveries])

    def abort(self, _=None):
        if not self.lost:
            self.lost = True
            self.inbox.clear()
            self._changed.set()
            if self.will and self.broker.up:
                self.broker.publish(*self.will, retain=True)

    def _send(self, packet):
        self._published += 1
        self._outgoing.append(packet)
        asyncio.get_running_loop().call_later(self.broker.latency(), self._arrive)

    def _arrive(self):
        if not self.lost:
            self._outgoing.popleft()()
            self._changed.set()

    async def _until(self, condition):
        while not self.lost and not condition():
            self._changed.clear()
            await self._changed.wait()
        if self.lost:
            raise BusError("the broker hung up")


class FakeBroker:
    def __init__(self, latency, on_publish):
        self.latency, self._on_publish = latency, on_publish
        self.up, self.queue, self.retained = True, {}, {}
        self._links, self._durable, self._packet_ids = {}, None, itertools.count(1)

    @contextlib.asynccontextmanager
    async def connect(self, _, subscriptions, *, identifier, durable=False, will=None):
        if not self.up:
            raise BusError("connection refused")
        if identifier in self._links:
            self._links[identifier].abort()
        link = self._links[identifier] = FakeLink(
            self, [each.removesuffix("+") for each in subscriptions], will
        )
        if durable:
            self._durable = link
            for delivery in self.queue.values():
                link.deliver(delivery)
        for topic, payload in self.retained.items():
            self._offer(link, topic, payload, retained=True)
        try:
            await asyncio.sleep(self.latency())
            yield link
        finally:
            link.abort()

    def publish(self, topic, payload, retain=False):
        if not self.up:
            return
        self._on_publish(topic, payload)
        if retain:
            self.retained[topic] = payload
        for link in self._links.values():
            self._offer(link, topic, payload)

    def stop(self, forget):
        self.up = False
        for link in self._links.values():
            link.abort()
        if forget:
            self.queue, self.retained, self._durable = {}, {}, None

    def _offer(self, link, topic, payload, retained=False):
        if not topic.startswith(tuple(link.subscriptions)):
            return
        delivery = Delivery(topic, payload, retained, next(self._packet_ids))
        if link is self._durable:
            self.queue[delivery.packet_id] = delivery
        if not link.lost:
            link.deliver(delivery)
