"""Requests and events over HTTP, as they are over MQTT."""

import contextlib

import msgspec
from aiohttp import web

from controller.errors import InputError
from controller.protocol.decoding import reads_json
from controller.protocol.messages import encode
from controller.service.api.gate import Gate
from controller.service.api.openapi import document
from controller.service.api.replies import HEADERS, RefusedError, hanging_up_if_slow, json_reply
from controller.service.leader import Service
from controller.service.producers.calls import UnavailableError
from controller.service.producers.feed import Cursor, Part
from controller.service.store.records import StoreError

# The last one keeps nginx from holding events back.
_STREAM_HEADERS = {**HEADERS, "Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


class Routes:
    def __init__(self, service: Service, gate: Gate) -> None:
        self._service, self._gate = service, gate
        self._document = msgspec.Raw(msgspec.json.encode(document()))

    def add_to(self, app: web.Application) -> None:
        app.router.add_post("/api/v1/requests", self._gate.for_producers(self._requests))
        app.router.add_get("/api/v1/events", self._gate.for_producers(self._events), allow_head=False)
        app.router.add_get("/api/v1/openapi.json", self._openapi, allow_head=False)

    async def _openapi(self, _: web.Request) -> web.Response:
        return json_reply(self._document)

    async def _requests(self, _: web.Request, producer: str, body: bytes) -> web.Response:
        answers = await self._service.calls.ask(producer, body)
        if len(answers) == 1 and answers[0].code == "malformed":
            raise RefusedError(400, str(answers[0].message))
        if reads_json(body):
            return json_reply(answers)
        return web.Response(body=encode(answers), content_type="application/msgpack", headers=HEADERS)

    async def _events(self, request: web.Request, producer: str, _: bytes) -> web.StreamResponse:
        service, after = self._service, _place_to_resume(request)
        if (feed := service.news.feed) is None:
            raise UnavailableError("; ".join(service.health.problems()) or "the daemon is starting")
        response, logins = web.StreamResponse(headers=_STREAM_HEADERS), service.logins
        with contextlib.suppress(StoreError, ConnectionError, RefusedError):
            async with contextlib.aclosing(feed.follow(producer, after)) as parts:
                async for part in parts:
                    if service.logins is not logins and self._gate.caller(request) != producer:
                        break
                    logins = service.logins
                    with hanging_up_if_slow(request):
                        await response.prepare(request)
                        await response.write(_as_server_sent(part))
        return response


def _place_to_resume(request: web.Request) -> Cursor | None:
    """A client that reconnects repeats its URL, so the header has the last word."""
    for name, given in (("Last-Event-ID", request.headers), ("after", request.query)):
        if text := given.get(name):
            try:
                return Cursor.parse(text)
            except InputError as error:
                raise RefusedError(400, f"{name}: {error}") from None
    return None


def _as_server_sent(part: Part) -> bytes:
    """An id without data moves the client's place, and is no event."""
    blocks = [
        (f"id: {cursor}\n".encode() if cursor else b"") + b"data: " + encode(event, True) + b"\n\n"
        for cursor, event in part.events
    ]
    if not part.events or part.events[-1][0] != part.cursor:
        blocks.append(f"id: {part.cursor}\n\n".encode())
    return b"".join(blocks)
