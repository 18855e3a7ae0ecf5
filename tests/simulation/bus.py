"""A broker with the habits that matter: it queues, redelivers, evicts, publishes wills, and forgets."""

import asyncio
import contextlib
import contextvars
import itertools
from collections import deque

from controller.mqtt import BusError, Delivery
from controller.mqtt.outgoing import Outgoing


class FakeLink:
    def __init__(self, broker, subscriptions, will):
        self.broker, self.subscriptions, self.will = broker, subscriptions, will
        self.inbox, self.lost, self.watchers = deque(), False, {}
        self._wire, self._changed, self._packet_ids = deque(), asyncio.Event(), itertools.count(1)
        self._loop = asyncio.get_running_loop()
        self._outgoing = Outgoing(self._transmit, lambda _: None, self._loop.time)
        self._context = contextvars.copy_context()
        self._loop.call_later(1, self._review)

    @property
    def unconfirmed_bytes(self):
        return self._outgoing.owed_bytes

    async def watch(self, topic, hear):
        def subscribe():
            self.watchers[topic] = hear
            if topic in self.broker.retained:
                self.overhear(Delivery(topic, self.broker.retained[topic], retained=True))

        self._send(subscribe)
        await self._until(lambda: topic in self.watchers)

    def overhear(self, delivery):
        for pattern, hear in self.watchers.items():
            if pattern in (delivery.topic, delivery.topic.rpartition("/")[0] + "/+"):
                # In the daemon's own context, so that a frozen one hears nothing.
                self._loop.call_soon(hear, delivery, context=self._context)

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

    async def wait_for_room(self, limit_bytes):
        await self._until(lambda: self.unconfirmed_bytes <= limit_bytes)

    async def wait_until_lost(self):
        await self._until(lambda: False)

    async def drain_told(self):
        await self._until(self._outgoing.all_told)

    async def drain(self):
        earlier = self._outgoing.published
        await self._until(lambda: self._outgoing.settled(earlier))

    def publish(self, topic, payload, retain=False, insist=False):
        self._outgoing.publish(topic, payload, retain, insist)

    def tell(self, topic, payload, edition):
        self.broker.on_tell(payload)
        self._outgoing.tell(topic, payload, edition)

    def acknowledge(self, packet_ids):
        def arrive():
            self.broker.acknowledged += packet_ids
            for packet_id in packet_ids:
                self.broker.queue.pop(packet_id, None)

        self._send(arrive)

    def abort(self, _=None):
        if not self.lost:
            self.lost = True
            self.inbox.clear()
            self._changed.set()
            if self.will and self.broker.up:
                self.broker.publish(*self.will)

    def _transmit(self, topic, payload, retain):
        broker, packet_id = self.broker, next(self._packet_ids)

        def arrive():
            size = 9 + len(topic.encode()) + len(payload)
            too_large = size > broker.packet_limit
            broker.on_packet(topic, size, self.will is not None)
            if too_large and not broker.drops_in_silence:
                self.abort()
                return
            fate = broker.fate()
            if not too_large and (fate != "message lost" or topic.startswith("lightloom/v1/probe")):
                broker.publish(topic, payload, retain)
            if fate is None:
                self._outgoing.confirm(packet_id)

        self._send(arrive)
        return packet_id

    def _review(self):
        if not self.lost:
            if self._outgoing.review():
                self.abort()
            self._changed.set()
            self._loop.call_later(1, self._review)

    def _send(self, packet):
        self._wire.append(packet)
        self._loop.call_later(self.broker.latency(), self._arrive)

    def _arrive(self):
        if not self.lost:
            self._wire.popleft()()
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
        self.packet_limit, self.drops_in_silence, self.splits_at_dots = 2**28, False, False
        self.acknowledged = []
        self.on_packet = lambda topic, size, on_main_link: None
        self.on_tell = lambda payload: None
        self.fate = lambda: None
        """Of each message from the daemon: None, "acknowledgement lost" or "message lost"."""

    @contextlib.asynccontextmanager
    async def connect(self, _, subscriptions, *, identifier, durable=False, will=None, retain_will=True):
        if not self.up:
            raise BusError("connection refused")
        if identifier in self._links:
            self._links[identifier].abort()
        link = self._links[identifier] = FakeLink(
            self, [each.removesuffix("+") for each in subscriptions], will and (*will, retain_will)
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
        if self.splits_at_dots:
            topic = topic.replace(".", "/")
        self._on_publish(topic, payload)
        if retain:
            self.retained[topic] = payload
            if not payload:
                del self.retained[topic]
        for link in self._links.values():
            if not link.lost:
                link.overhear(Delivery(topic, payload))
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
