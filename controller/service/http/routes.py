"""The read-only HTTP side: metrics, health, state and the live page."""

import asyncio
import contextlib
import itertools
import os
from collections import deque
from collections.abc import AsyncIterator

import msgspec
from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from controller.config.values import Address
from controller.errors import RunError
from controller.listening import is_every_address, listening_socket
from controller.service.http import outcomes, overview
from controller.service.http.metrics import ServiceCollector
from controller.service.http.page import add_page_routes
from controller.service.leader import Service
from controller.service.status.final_events import final_status
from controller.service.store.records import StoreError, transfer_key

_HISTORY_SAMPLES = 300
_PRODUCERS_SEARCHED = 1000
_PLAN_WAIT_SECONDS = 1


class _Routes:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._history: deque[overview.Sample] = deque(maxlen=_HISTORY_SAMPLES)
        self._registry = CollectorRegistry()
        self._registry.register(ServiceCollector(service))
        ProcessCollector(registry=self._registry)

    async def keep_history(self) -> None:
        while True:
            await self._tick_planned()
            self._history.append(overview.sample(self._service))
            await asyncio.sleep(1)

    async def metrics(self, request: web.Request) -> web.Response:
        encoder, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encoder(self._registry), headers={"Content-Type": content_type})

    async def healthz(self, _: web.Request) -> web.Response:
        if self._service.is_alive():
            return web.Response(text="ok\n")
        seconds = self._service.health.seconds_since_beat()
        return web.Response(status=503, text=f"the tick loop has been stale for {seconds:.0f} s\n")

    async def readyz(self, _: web.Request) -> web.Response:
        problems = self._service.health.problems()
        return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")

    async def state(self, _: web.Request) -> web.Response:
        await self._tick_planned()
        return _json(overview.state(self._service))

    async def history(self, _: web.Request) -> web.Response:
        return _json(list(self._history))

    async def transfer(self, request: web.Request) -> web.Response:
        """Without a producer, tries those that have unfinished transfers, and the command line's."""
        await self._tick_planned()
        statuses, transfer_id = self._service.statuses, request.query.get("id", "")
        producer = request.query.get("producer", "")
        if not transfer_id or not (transfer_id + producer).isprintable() or "/" in producer:
            return _json({"error": "give id, and optionally producer, as printable text"}, 400)
        if statuses is None:
            return _json({"error": "; ".join(self._service.health.problems())}, 503)
        ledger = statuses.ledger
        known = ["cli", *itertools.islice(ledger.quotas.producers, _PRODUCERS_SEARCHED)]
        keys = {transfer_key(name, transfer_id): name for name in ([producer] if producer else known)}
        for key in keys:
            if transfer := ledger.engine.transfer(key):
                return _json(overview.explained(statuses, transfer))
        try:
            records = await ledger.worker.call(ledger.worker.store.records, keys)
        except StoreError as error:
            return _json({"error": f"store: {error}"}, 503)
        for key, record in records.items():
            if record.result is not None:
                return _json(outcomes.as_shown(ledger, keys[key], final_status(record, record.result)))
        return _json(
            {"error": "no such transfer" + ("" if producer else "; if it has ended, name its producer")}, 404
        )

    async def group(self, request: web.Request) -> web.Response:
        await self._tick_planned()
        name, producer, run = (request.query.get(each, "") for each in ("id", "producer", "run"))
        if not name or not (name + producer + run).isprintable() or "/" in producer:
            return _json({"error": "give id, and optionally producer and run, as printable text"}, 400)
        if (statuses := self._service.statuses) is None:
            return _json({"error": "; ".join(self._service.health.problems())}, 503)
        try:
            report = await outcomes.group_report(statuses, producer, name, run)
        except StoreError as error:
            return _json({"error": f"store: {error}"}, 503)
        return _json(report) if report else _json({"error": "no such group"}, 404)

    async def _tick_planned(self) -> None:
        """While a tick's end is being stored, nothing runs and no wait has a reason. Look just after."""
        ledger = self._service.ledger
        if ledger is not None and not ledger.engine.is_planned:
            with contextlib.suppress(TimeoutError, StoreError):
                async with asyncio.timeout(_PLAN_WAIT_SECONDS), ledger.lock:
                    pass


def _json(value: object, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(
        body=msgspec.json.encode(value), status=status, content_type="application/json", headers=headers
    )


@contextlib.asynccontextmanager
async def serve_http(service: Service) -> AsyncIterator[Address]:
    """Yields the address, which tells the port if the config left that to the system."""
    routes, app, listen = _Routes(service), web.Application(), service.config.http.listen
    app.add_routes(
        [
            web.get("/metrics", routes.metrics),
            web.get("/healthz", routes.healthz),
            web.get("/readyz", routes.readyz),
            web.get("/api/v1/state", routes.state),
            web.get("/api/v1/history", routes.history),
            web.get("/api/v1/transfer", routes.transfer),
            web.get("/api/v1/group", routes.group),
        ]
    )
    add_page_routes(app)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    history = asyncio.create_task(routes.keep_history(), name="history")
    try:
        try:
            if is_every_address(listen.host):
                await web.SockSite(runner, listening_socket(*listen)).start()
            else:
                await web.TCPSite(runner, *listen).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise RunError(f"http.listen: cannot listen on {listen}: {cause}") from None
        yield Address(*runner.addresses[0][:2])
    finally:
        history.cancel()
        await runner.cleanup()
