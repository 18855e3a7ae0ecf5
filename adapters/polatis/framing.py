"""NETCONF messages over a byte stream (RFC 6241 and 6242), for the adapter and the emulator."""

import re
from collections.abc import Awaitable, Callable, Iterable
from xml.etree.ElementTree import Element, ParseError
from xml.sax.saxutils import escape

from defusedxml.ElementTree import fromstring

from adapters.polatis.session import SessionError

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
POLATIS = "http://www.polatis.com/yang/optical-switch"
MAX_MESSAGE_BYTES = 4 * 2**20
_BASE_1_0, _BASE_1_1 = "urn:ietf:params:netconf:base:1.0", "urn:ietf:params:netconf:base:1.1"
_END_OF_MESSAGE = b"]]>]]>"


class Channel:
    def __init__(self, read: Callable[[int], Awaitable[bytes]], write: Callable[[bytes], None]) -> None:
        self._read, self._write = read, write
        self._buffer = b""
        self._chunked = False

    async def greet(self, capabilities: Iterable[str] = (), session_id: int | None = None) -> list[str]:
        """Exchange hellos, settle the framing, and return the other side's capabilities."""
        ours = "".join(
            f"<capability>{escape(each)}</capability>" for each in (_BASE_1_0, _BASE_1_1, *capabilities)
        )
        session = f"<session-id>{session_id}</session-id>" if session_id else ""
        self.send(f'<hello xmlns="{NETCONF}"><capabilities>{ours}</capabilities>{session}</hello>')
        theirs = [(each.text or "").strip() for each in (await self.receive()).iterfind(".//{*}capability")]
        if _BASE_1_0 not in theirs and _BASE_1_1 not in theirs:
            raise SessionError("its hello names no NETCONF version that we speak")
        self._chunked = _BASE_1_1 in theirs
        return theirs

    def send(self, xml: str) -> None:
        message = f'<?xml version="1.0" encoding="UTF-8"?>{xml}'.encode()
        self._write(
            b"\n#%d\n%b\n##\n" % (len(message), message) if self._chunked else message + _END_OF_MESSAGE
        )

    async def receive(self) -> Element:
        message = await (self._chunks() if self._chunked else self._until(_END_OF_MESSAGE))
        try:
            return fromstring(message.strip(), forbid_dtd=True)
        except (ParseError, ValueError, LookupError) as error:
            raise SessionError(f"it sent bad XML: {error}") from None

    async def _chunks(self) -> bytes:
        message = bytearray()
        while True:
            await self._until(b"#")
            header = await self._until(b"\n")
            if header == b"#":
                return bytes(message)
            if not re.fullmatch(rb"[1-9]\d{0,9}", header):
                raise SessionError(f"it sent the chunk size {header[:20]!r}")
            size = int(header)
            _check_size(len(message) + size)
            while len(self._buffer) < size:
                await self._fill()
            message += self._buffer[:size]
            self._buffer = self._buffer[size:]

    async def _until(self, mark: bytes) -> bytes:
        while mark not in self._buffer:
            _check_size(len(self._buffer))
            await self._fill()
        found, _, self._buffer = self._buffer.partition(mark)
        return found

    async def _fill(self) -> None:
        if not (data := await self._read(65536)):
            raise SessionError("it closed the connection")
        self._buffer += data


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_MESSAGE_BYTES:
        raise SessionError(f"it sent a message of over {MAX_MESSAGE_BYTES:,} bytes")
