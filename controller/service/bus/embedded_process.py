"""The child process of the embedded broker: amqtt, with two of its faults mended."""

import asyncio
import logging
import os
import sys

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session

from controller.config.values import Address, address
from controller.listening import is_every_address
from controller.service.bus.embedded import READY


class _Broker(Broker):  # type: ignore[misc]
    """It overrides private methods, so pyproject.toml keeps amqtt to one minor version."""

    @classmethod
    def _split_bindaddr_port(cls, port_str: str, default_port: int) -> tuple[str | None, int]:
        """amqtt leaves the brackets on an IPv6 address, and then cannot resolve it."""
        host, port = address(port_str)
        return None if is_every_address(host) else host, port

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """When a client connects, amqtt calls this with the subscriptions of all other clients too."""
        if any(subscriber == session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def _serve(listen: Address) -> None:
    logging.disable()
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": str(listen)}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = _Broker(settings)
    try:
        await broker.start()
    except BrokerError as error:
        number = getattr(error.__cause__, "errno", None)
        print(os.strerror(number) if number and number > 0 else error, flush=True)
        return
    print(READY, flush=True)
    await asyncio.to_thread(sys.stdin.read)
    # It holds nothing worth saving, and a graceful stop waits for every client.
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(address(sys.argv[1])))
