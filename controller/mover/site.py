"""The reference mover's link to the daemon, which also carries its introduction and the daemon's orders."""

from collections.abc import Callable, Iterable

from controller.client import Site
from controller.config import BusConfig
from controller.mqtt import Delivery
from controller.protocol.instances import Introduction
from controller.protocol.messages import decode
from controller.protocol.permits import Orders


class MoverSite(Site):
    def __init__(
        self, node: str, bus: BusConfig, can: Iterable[str], introduce: Callable[[], Introduction]
    ) -> None:
        self.on_orders: Callable[[Orders], None] = lambda _: None
        self._introduce = introduce
        super().__init__(node, bus, timeout=None, can=can)

    def _introduction(self) -> Introduction:
        return self._introduce()

    def _on_message(self, delivery: Delivery) -> None:
        orders = None if delivery.retained else decode(delivery.payload, Orders)
        if orders and delivery.topic == self._topics.grant(self.node):
            self.on_orders(orders)
        else:
            super()._on_message(delivery)
