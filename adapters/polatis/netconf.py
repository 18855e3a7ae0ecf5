"""`polatis-netconf`: the vendor's `optical-switch` YANG model, over SSH."""

import asyncio
import contextlib
import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element

import structlog

from adapters.errors import SettingsError
from adapters.polatis.adapter import PolatisAdapter
from adapters.polatis.framing import NETCONF, POLATIS, Channel
from adapters.polatis.options import NetconfOptions
from adapters.polatis.session import CrossConnect, SessionError, Size
from adapters.protocol import AdapterSettings

log = structlog.get_logger()
_REVISION_THAT_RENAMED_PAIRS = "2017-08-04"
_REPEAT_SECONDS = 0.5


class NetconfAdapter(PolatisAdapter):
    def __init__(self, settings: AdapterSettings) -> None:
        options = settings.parse_options(NetconfOptions)
        super().__init__(settings, options, _NetconfSession(options, settings.directory))
        if not options.dry_run:
            options.require_login()


class _NetconfSession:
    def __init__(self, options: NetconfOptions, directory: Path) -> None:
        if not find_spec("asyncssh"):
            raise SettingsError("polatis-netconf needs asyncssh: install Lightloom with its [netconf] extra")
        from adapters.polatis.ssh import SshLink

        self._link = SshLink(options, directory)
        self._channel: Channel | None = None
        self._last_message_id = 0
        self._list_name = "pair"

    async def open(self) -> None:
        self._channel = await self._link.open()
        capabilities = await self._channel.greet()
        model = next((each for each in capabilities if each.partition("?")[0] == POLATIS), None)
        if model is None:
            raise SessionError("it does not offer the Polatis optical-switch model")
        revision = re.search(r"revision=([\d-]+)", model)
        self._list_name = "pairs" if revision and revision[1] < _REVISION_THAT_RENAMED_PAIRS else "pair"
        await self._await_attention()

    def abort(self) -> None:
        self._link.abort()
        self._channel = None

    async def size(self) -> Size | None:
        reply = await self._get("product-information", "<model-name/>")
        size = re.search(r"(\d{1,5})x(\d{1,5})", reply.findtext(".//{*}model-name", ""), re.IGNORECASE)
        return Size(int(size[1]), int(size[2])) if size else None

    async def cross_connects(self) -> set[CrossConnect]:
        reply = await self._get("cross-connects")
        return {
            CrossConnect(_number(pair, "ingress"), _number(pair, "egress"))
            for pair in reply.iterfind(f".//{{*}}cross-connects/{{*}}{self._list_name}")
        }

    async def out_of_service(self, switch_ports: Sequence[int]) -> dict[int, str]:
        selection = "".join(f"<port><port-id>{port}</port-id><status/></port>" for port in switch_ports)
        reply = await self._get("port-config", selection)
        return {
            _number(port, "port-id"): status
            for port in reply.iterfind(".//{*}port-config/{*}port")
            if (status := port.findtext("{*}status", "").strip().lower()) in ("disabled", "failed")
        }

    def removal(self, cross_connects: Sequence[CrossConnect]) -> str:
        name, delete = self._list_name, f'xmlns:nc="{NETCONF}" nc:operation="delete"'
        return _edit(
            [f"<{name} {delete}><ingress>{each.ingress}</ingress></{name}>" for each in cross_connects]
        )

    def addition(self, cross_connects: Sequence[CrossConnect]) -> str:
        leaves = [
            f"<ingress>{ingress}</ingress><egress>{egress}</egress>" for ingress, egress in cross_connects
        ]
        return _edit([f"<{self._list_name}>{each}</{self._list_name}>" for each in leaves])

    async def send(self, command: str) -> None:
        if complaint := _complaint(await self._call(command)):
            log.warning("the switch refused an edit", reply=complaint)

    async def _await_attention(self) -> None:
        """Ask until answered: some servers overlook a request that reaches them together with our hello."""
        question = _query("product-information", "<model-name/>")

        async def repeat() -> None:
            with contextlib.suppress(OSError):
                while True:
                    await asyncio.sleep(_REPEAT_SECONDS)
                    self._request(question)

        repeating = asyncio.create_task(repeat())
        try:
            await self._call(question)
        finally:
            repeating.cancel()

    async def _get(self, container: str, selection: str = "") -> Element:
        reply = await self._call(_query(container, selection))
        if (complaint := _complaint(reply)) or reply.find("{*}data") is None:
            raise SessionError(f"it would not list {container}: {complaint or 'no data'!r}")
        return reply

    async def _call(self, operation: str) -> Element:
        assert self._channel
        message_id = self._request(operation)
        while True:
            answered = (reply := await self._channel.receive()).get("message-id", "")
            if not re.fullmatch("[0-9]{1,18}", answered) or int(answered) > self._last_message_id:
                raise SessionError(f"it sent something other than the reply to message {message_id}")
            if int(answered) >= message_id:  # an earlier one answers a repeated question
                return reply

    def _request(self, operation: str) -> int:
        assert self._channel
        self._last_message_id += 1
        self._channel.send(f'<rpc xmlns="{NETCONF}" message-id="{self._last_message_id}">{operation}</rpc>')
        return self._last_message_id


def _query(container: str, selection: str) -> str:
    subtree = f'<{container} xmlns="{POLATIS}">{selection}</{container}>'
    return f'<get><filter type="subtree">{subtree}</filter></get>'


def _edit(pairs: list[str]) -> str:
    config = f'<cross-connects xmlns="{POLATIS}">{"".join(pairs)}</cross-connects>'
    return f"<edit-config><target><running/></target><config>{config}</config></edit-config>"


def _number(entry: Element, leaf: str) -> int:
    text = entry.findtext(f"{{{POLATIS}}}{leaf}", "").strip()
    if not re.fullmatch(r"[0-9]{1,5}", text):
        raise SessionError(f"it gave {text[:20]!r} as {leaf}")
    return int(text)


def _complaint(reply: Element) -> str | None:
    for error in reply.iterfind("{*}rpc-error"):
        if error.findtext("{*}error-severity", "").strip() != "warning":
            words = f"{error.findtext('{*}error-tag', 'error')} {error.findtext('{*}error-message', '')}"
            return " ".join(words.split())[:200]
    return None
