"""What every call passes first: its login, its limits, and whether this daemon leads."""

import asyncio
import base64
import contextlib
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from typing import TypeAlias

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from controller.service.api.certificates import holder
from controller.service.api.connections import Connections
from controller.service.api.replies import RefusedError, hanging_up_if_slow, read_body
from controller.service.leader import Service
from controller.service.producers.calls import UnavailableError
from controller.service.store.leader_address import leaders_api_url
from controller.service.store.records import StoreError

ProducerHandler: TypeAlias = Callable[[web.Request, str, bytes], Awaitable[web.StreamResponse]]
"""It is given the call, the producer who makes it, and its body."""

MOST_CALLS_AT_ONCE = 100
_BODIES_AT_ONCE = 4
"""Of the largest size. Both limits are for one producer."""
_BURST_SECONDS = 2.0
_REFUSAL_PAUSE_SECONDS = 0.005
"""Between any two replies that no producer pays for. A busy event loop would starve the store's thread."""
_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="lightloom"'}
_AGAIN = {"Retry-After": "1"}

log = structlog.get_logger()


class Gate:
    def __init__(self, service: Service, connections: Connections) -> None:
        self._service, self._connections = service, connections
        self._turn, self._unpaid_turn = asyncio.Lock(), asyncio.Lock()
        self._paid: set[asyncio.Task[None]] = set()
        """The connections whose present call has counted against a producer's rate."""
        self._paid_until: dict[str, float] = {}
        self._calls: Counter[str] = Counter()
        self._body_bytes: Counter[str] = Counter()
        self._quiet_until = -math.inf

    @web.middleware
    async def around_each_call(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # One call starts in each turn of the event loop, so a tick never waits for a crowd of them.
        async with self._turn:
            await asyncio.sleep(0)
        try:
            response = await self._response(request, handler)
            is_paid = request.task in self._paid
        finally:
            self._paid.discard(request.task)
        self._service.health.api_calls[response.status] += 1
        if not is_paid:
            async with self._unpaid_turn:
                await asyncio.sleep(_REFUSAL_PAUSE_SECONDS)
        with contextlib.suppress(ConnectionError), hanging_up_if_slow(request):
            await response.prepare(request)
            await response.write_eof()
        return response

    def for_producers(self, handler: ProducerHandler) -> Handler:
        """The route needs a login, counts against the producer's limits, and is served by the leader."""

        async def guarded(request: web.Request) -> web.StreamResponse:
            producer = self.caller(request)
            self._connections.note_login(request.transport)
            self._charge(producer)
            self._paid.add(request.task)
            if self._service.health.standby:
                raise UnavailableError("this daemon stands by")
            most_bytes = self._service.config.limits.message_bytes
            expected_bytes = min(request.content_length or most_bytes, most_bytes) * request.body_exists
            with self._in_progress(producer, expected_bytes, _BODIES_AT_ONCE * most_bytes):
                return await handler(request, producer, await read_body(request, most_bytes))

        return guarded

    def caller(self, request: web.Request) -> str:
        """By the logins as they are now. A token counts before a certificate."""
        logins = self._service.logins
        if "Origin" in request.headers:
            # A browser would show its certificate, or a password that it remembers, for any site's script.
            raise RefusedError(403, "calls from web pages are not taken")
        if header := request.headers.get("Authorization"):
            name, token = _credentials(header)
            if (producer := logins.by_token(token)) and name in (None, producer):
                return producer
            raise RefusedError(401, "the token is not that of a producer", _CHALLENGE)
        if request.get_extra_info("peercert"):
            if producer := logins.by_subject(holder(request.get_extra_info("ssl_object"))):
                return producer
            raise RefusedError(403, "no producer has the subject of this certificate")
        raise RefusedError(401, "send `Authorization: Bearer TOKEN`, or a client certificate", _CHALLENGE)

    async def _response(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except RefusedError as refusal:
            return refusal.reply()
        except (UnavailableError, StoreError) as error:
            return (await self._sent_elsewhere(request, str(error))).reply()
        except web.HTTPException as error:
            allowed = {name: value for name, value in error.headers.items() if name == "Allow"}
            return RefusedError(error.status, "the routes are in /api/v1/openapi.json", allowed).reply()
        except ConnectionError:
            return RefusedError(400, "the connection was lost").reply()
        except Exception as error:
            if (now := asyncio.get_running_loop().time()) >= self._quiet_until:
                self._quiet_until = now + 1
                log.error("a call to the API failed", exc_info=error)
            return RefusedError(500, "the daemon failed on this call; its log has the details").reply()

    async def _sent_elsewhere(self, request: web.Request, cause: str) -> RefusedError:
        service, worker = self._service, self._service.world.worker
        if service.health.standby:
            with contextlib.suppress(StoreError, TimeoutError):
                async with asyncio.timeout(2):
                    url = await worker.call(leaders_api_url, worker.store)
                if url not in (None, service.api_url):
                    location = {"Location": f"{url}{request.rel_url.raw_path_qs}"}
                    return RefusedError(307, f"this daemon stands by; the leader is at {url}", location)
            cause = "this daemon stands by, and knows of no other address for the leader's API"
        return RefusedError(503, f"{cause}; send the same call again later", _AGAIN)

    def _charge(self, producer: str) -> None:
        rate, now = self._service.config.api.calls_per_second, asyncio.get_running_loop().time()
        paid_until = max(self._paid_until.get(producer, now), now) + 1 / rate
        if paid_until > now + _BURST_SECONDS:
            why = f"{producer} may make {rate:,} calls a second; one call can hold many requests"
            raise RefusedError(429, why, _AGAIN)
        self._paid_until[producer] = paid_until

    @contextlib.contextmanager
    def _in_progress(self, producer: str, body_bytes: int, most_bytes: int) -> Iterator[None]:
        if (
            self._calls[producer] >= MOST_CALLS_AT_ONCE
            or self._body_bytes[producer] + body_bytes > most_bytes
        ):
            why = f"{producer} may have {MOST_CALLS_AT_ONCE} calls open, with {most_bytes:,} bytes in all"
            raise RefusedError(429, why, _AGAIN)
        self._calls[producer] += 1
        self._body_bytes[producer] += body_bytes
        try:
            yield
        finally:
            self._calls[producer] -= 1
            self._body_bytes[producer] -= body_bytes


def _credentials(header: str) -> tuple[str | None, str]:
    """The name, if one is given, and the token. Some clients can send only a name and a password."""
    scheme, _, rest = header.strip().partition(" ")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            name, _, token = base64.b64decode(rest).decode().partition(":")
            return name, token
    return None, rest.strip() if scheme.lower() == "bearer" else ""
