"""The server on `api.listen`."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator

from aiohttp import web

from controller.config.values import Address
from controller.service.api.connections import Connections, listening_socket
from controller.service.api.fts3_routes import MOST_IDS, Fts3Routes
from controller.service.api.gate import Gate
from controller.service.api.routes import Routes
from controller.service.leader import Service

_IDLE_SECONDS = 60
_LINE_BYTES = 40 * MOST_IDS
"""A poll names its jobs in the URL."""


def make_app(service: Service, connections: Connections) -> web.Application:
    gate = Gate(service, connections)
    app = web.Application(middlewares=[gate.around_each_call])
    Routes(service, gate).add_to(app)
    Fts3Routes(service, gate).add_to(app)
    return app


@contextlib.asynccontextmanager
async def serve_api(service: Service, listen: Address) -> AsyncIterator[Address]:
    """Yields the address, which tells the port if the config left that to the system."""
    connections = Connections()
    # aiohttp would log a header that it cannot parse, and so a token.
    silent = logging.Logger("api", logging.CRITICAL + 1)
    runner = web.AppRunner(
        make_app(service, connections),
        access_log=None,
        logger=silent,
        shutdown_timeout=1,
        keepalive_timeout=_IDLE_SECONDS,
        handler_cancellation=True,
        auto_decompress=False,
        max_line_size=_LINE_BYTES,
    )
    with listening_socket(listen) as listener:
        address = Address(listen.host, listener.getsockname()[1])
        service.api_url = service.config.api.url or _url_of(address, tls=service.logins.tls is not None)
        await runner.setup()
        assert runner.server is not None
        accepting = asyncio.create_task(
            connections.accept(listener, runner.server, lambda: service.logins.tls), name="api"
        )
        try:
            yield address
        finally:
            accepting.cancel()
            await asyncio.wait([accepting])
            await runner.cleanup()


def _url_of(address: Address, tls: bool) -> str:
    host = socket.gethostname() if address.host in ("0.0.0.0", "::") else address.host
    return f"{'https' if tls else 'http'}://{Address(host, address.port)}"
