"""The switch's SCPI port. The error codes are the SCPI standard's: a Polatis's own are not public."""

import asyncio
import re
from collections import deque

from adapters.emulator.switch import BadPortError, Switch
from adapters.polatis.scpi import port_lists
from adapters.polatis.session import CrossConnect

_SHORT_FORMS = {
    "switch": "swit",
    "connect": "conn",
    "disconnect": "disc",
    "state": "stat",
    "enable": "enab",
    "disable": "dis",
    "system": "syst",
    "error": "err",
}
_NO_ERROR = '0, "No error"'


class _CommandError(Exception):
    """Holds an entry for the error queue."""


class ScpiPort:
    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._errors: deque[str] = deque(maxlen=32)

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                line = await reader.readuntil(b"\n")
                if (reply := self.answer(line.decode("ascii", "replace"))) is not None:
                    writer.write(f"{reply}\r\n".encode())
                    await writer.drain()
        except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            return

    def answer(self, line: str) -> str | None:
        """A refused command gets no reply, only an entry in the error queue."""
        replies = []
        for command in filter(str.strip, line.lower().split(";")):
            header, *arguments = command.split()
            header = re.sub("[a-z]+", lambda word: _SHORT_FORMS.get(word[0], word[0]), header.lstrip(":"))
            try:
                if (reply := self._run(header, "".join(arguments))) is not None:
                    replies.append(reply)
            except BadPortError:
                self._errors.append('-222, "Data out of range"')
            except _CommandError as error:
                self._errors.append(str(error))
        return ";".join(replies) if replies else None

    def _run(self, header: str, arguments: str) -> str | None:
        switch = self._switch
        match header:
            case "*idn?":
                return ",".join(switch.product.values())
            case "*opc?":
                return "1"
            case "*cls":
                self._errors.clear()
            case "syst:err?":
                return self._errors.popleft() if self._errors else _NO_ERROR
            case "syst:err:all?":
                return ",".join(self._errors.popleft() for _ in range(len(self._errors))) or _NO_ERROR
            case "oxc:swit:size?":
                return f"{switch.ingress_count},{switch.ingress_count}"
            case "oxc:swit:conn:stat?":
                return port_lists(switch.cross_connects)
            case "oxc:swit:conn:port?":
                port = _port(arguments)
                return '"{}"'.format("".join(str(end) for end in switch.holder(port) or () if end != port))
            case "oxc:swit:conn:add":
                switch.change(add=_cross_connects(arguments))
            case "oxc:swit:conn:only":
                wanted = _cross_connects(arguments)
                switch.change([each.ingress for each in set(switch.cross_connects) - set(wanted)], wanted)
            case "oxc:swit:conn:sub":
                switch.change([port for ports in _port_lists(arguments, 2) for port in ports])
            case "oxc:swit:disc:all" | "*rst":
                switch.change([each.ingress for each in switch.cross_connects])
            case "oxc:swit:port:enab" | "oxc:swit:port:dis":
                switch.set_enabled(_port_lists(arguments, 1)[0], header.endswith("enab"))
            case "oxc:swit:port:stat?":
                ports = sorted(_port_lists(arguments, 1)[0] if arguments else switch.ports)
                return f"({','.join(switch.status(port)[0] for port in ports)})"
            case _:
                raise _CommandError('-113, "Undefined header"')
        return None


def _port(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text):
        raise _CommandError('-104, "Data type error"')
    return int(text)


def _port_lists(arguments: str, count: int) -> list[list[int]]:
    lists = re.fullmatch(",".join([r"\(@([^()]*)\)"] * count), arguments)
    if not lists:
        raise _CommandError('-102, "Syntax error"')
    return [list(map(_port, ports.split(","))) if ports else [] for ports in lists.groups()]


def _cross_connects(arguments: str) -> list[CrossConnect]:
    ingress, egress = _port_lists(arguments, 2)
    if len(ingress) != len(egress):
        raise _CommandError('-226, "Lists not same length"')
    return list(map(CrossConnect, ingress, egress))
