"""`polatis-scpi`: lines of text over TCP."""

import asyncio
import re
from collections.abc import Iterable, Sequence

from adapters.polatis.adapter import PolatisAdapter
from adapters.polatis.options import Endpoint, ScpiOptions
from adapters.polatis.session import CrossConnect, SessionError, Size
from adapters.protocol import AdapterSettings

MAX_LINE_BYTES = 2**20
_NUMBER = r"\d{1,5}"
_PORT_LIST = rf"\(@((?:{_NUMBER}(?:,{_NUMBER})*)?)\)"
_OUT_OF_SERVICE = {"D": "disabled", "F": "failed"}


class ScpiAdapter(PolatisAdapter):
    def __init__(self, settings: AdapterSettings) -> None:
        options = settings.parse_options(ScpiOptions)
        super().__init__(settings, options, _ScpiSession(options.endpoint))


def port_list(switch_ports: Iterable[int]) -> str:
    return f"(@{','.join(map(str, switch_ports))})"


def port_lists(cross_connects: Sequence[CrossConnect]) -> str:
    """Ingress and egress ports, paired by position."""
    ingress = port_list(each.ingress for each in cross_connects)
    return f"{ingress},{port_list(each.egress for each in cross_connects)}"


class _ScpiSession:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def open(self) -> None:
        self._streams = await asyncio.open_connection(*self._endpoint, limit=MAX_LINE_BYTES)

    def abort(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None

    async def size(self) -> Size | None:
        if re.search(r"\dXCC", (await self._ask("*idn?", ".*"))[0]):
            return None
        reply = await self._ask(":oxc:swit:size?", f"({_NUMBER}),({_NUMBER})")
        return Size(int(reply[1]), int(reply[2]))

    async def cross_connects(self) -> set[CrossConnect]:
        reply = await self._ask(":oxc:swit:conn:stat?", f"{_PORT_LIST},{_PORT_LIST}")
        ingress, egress = ([int(port) for port in ports.split(",") if port] for ports in reply.groups())
        if len(ingress) != len(egress):
            raise SessionError(f"it listed {len(ingress)} ingress ports and {len(egress)} egress ports")
        return set(map(CrossConnect, ingress, egress))

    async def out_of_service(self, switch_ports: Sequence[int]) -> dict[int, str]:
        query = f":oxc:swit:port:stat? {port_list(switch_ports)}"
        reply = await self._ask(query, rf"\((\w+(?:,\w+){{{len(switch_ports) - 1}}})\)")
        states = zip(switch_ports, reply[1].split(","), strict=True)
        return {port: _OUT_OF_SERVICE[state] for port, state in states if state in _OUT_OF_SERVICE}

    def removal(self, cross_connects: Sequence[CrossConnect]) -> str:
        return f":oxc:swit:conn:sub {port_lists(cross_connects)}"

    def addition(self, cross_connects: Sequence[CrossConnect]) -> str:
        return f":oxc:swit:conn:add {port_lists(cross_connects)}"

    async def send(self, command: str) -> None:
        # On a line of its own, because SCPI lets a device skip the rest of a line after an error.
        await self._ask(f"{command}\r\n*opc?", "1")

    async def _ask(self, query: str, expected: str) -> re.Match[str]:
        """Match the reply, in capitals and without spaces."""
        assert self._streams
        reader, writer = self._streams
        writer.write(f"{query}\n".encode())
        try:
            line = await reader.readuntil(b"\n")
        except asyncio.IncompleteReadError:
            raise SessionError("it closed the connection") from None
        except asyncio.LimitOverrunError:
            raise SessionError(f"it sent a line of over {MAX_LINE_BYTES:,} bytes") from None
        reply = re.fullmatch(expected, b"".join(line.split()).decode("ascii", "replace").upper())
        if not reply:
            raise SessionError(f"it answered {query[:40]!r} with {line[:60]!r}")
        return reply
