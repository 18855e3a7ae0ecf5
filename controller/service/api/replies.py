"""Reading a call's body and writing its reply, within limits of size and time."""

import asyncio
import contextlib
from collections.abc import Iterator, Mapping
from http import HTTPStatus

import msgspec
from aiohttp import web

SLOW_PEER_SECONDS = 30.0
HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class RefusedError(Exception):
    """Ends a call with this status. The message is for the caller, and is not logged."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers or {}

    def reply(self) -> web.Response:
        body = {"status": f"{self.status} {HTTPStatus(self.status).phrase}", "message": str(self)}
        response = json_reply(body, self.status)
        response.headers.update(self.headers)
        return response


def json_reply(value: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value) + b"\n"
    return web.Response(body=body, status=status, content_type="application/json", headers=HEADERS)


async def read_body(request: web.Request, most_bytes: int) -> bytes:
    too_large = RefusedError(413, f"the body is above limits.message_size, which is {most_bytes:,} bytes")
    if (request.content_length or 0) > most_bytes:
        raise too_large
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise RefusedError(415, "send the body without a Content-Encoding")
    body = bytearray()
    try:
        async with asyncio.timeout(SLOW_PEER_SECONDS):
            while chunk := await request.content.readany():
                body += chunk
                if len(body) > most_bytes:
                    raise too_large
    except TimeoutError:
        raise RefusedError(408, f"the body did not arrive within {SLOW_PEER_SECONDS:g} s") from None
    except web.RequestPayloadError:
        raise RefusedError(400, "the body is not framed as its headers say") from None
    return bytes(body)


@contextlib.contextmanager
def hanging_up_if_slow(request: web.Request) -> Iterator[None]:
    """Around a write. A reader that takes nothing would otherwise hold its reply in memory for good."""
    transport = request.transport
    timer = transport and asyncio.get_running_loop().call_later(SLOW_PEER_SECONDS, transport.abort)
    try:
        yield
    finally:
        if timer:
            timer.cancel()
