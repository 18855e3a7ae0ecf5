"""The switch's NETCONF service: the ports and cross-connects of the `optical-switch` model."""

import itertools
import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape, quoteattr

from adapters.emulator.switch import BadPortError, Switch
from adapters.polatis.framing import NETCONF, POLATIS, Channel
from adapters.polatis.session import CrossConnect

_OK = "<ok/>"


class _RpcError(Exception):
    def __init__(self, tag: str, message: str) -> None:
        self.xml = (
            f"<rpc-error><error-type>application</error-type><error-tag>{tag}</error-tag><error-severity>"
            f"error</error-severity><error-message>{escape(message)}</error-message></rpc-error>"
        )


class NetconfService:
    def __init__(self, switch: Switch, revision: str = "2018-03-22") -> None:
        self._switch = switch
        self._session_ids = itertools.count(1)
        self._list_name = "pair" if revision >= "2017-08-04" else "pairs"
        self._capabilities = (
            "urn:ietf:params:netconf:capability:writable-running:1.0",
            f"{POLATIS}?module=optical-switch&revision={revision}",
        )

    async def talk(self, channel: Channel) -> None:
        await channel.greet(self._capabilities, next(self._session_ids))
        while True:
            request = await channel.receive()
            message_id = quoteattr(request.get("message-id", ""))
            channel.send(
                f'<rpc-reply xmlns="{NETCONF}" message-id={message_id}>{self.answer(request)}</rpc-reply>'
            )
            if request.find("{*}close-session") is not None:
                return

    def answer(self, request: Element) -> str:
        try:
            if request.tag != f"{{{NETCONF}}}rpc" or len(request) != 1:
                raise _RpcError("malformed-message", "expected an rpc with one operation")
            return self._run(request[0])
        except BadPortError as error:
            return _RpcError("invalid-value", str(error)).xml
        except _RpcError as error:
            return error.xml

    def _run(self, operation: Element) -> str:
        match _name(operation):
            case "get":
                return self._get(operation, ("product-information", "port-config", "cross-connects"))
            case "get-config":
                _require_running(operation, "source")
                return self._get(operation, ("cross-connects",))
            case "edit-config":
                _require_running(operation, "target")
                self._edit(operation)
            case "port-set-state":
                for leaf, enabled in (("port-enab", True), ("port-disab", False)):
                    ports = [_port(each, ".") for each in operation.iterfind(f"{{*}}{leaf}")]
                    self._switch.set_enabled(ports, enabled)
            case "close-session":
                pass
            case other:
                raise _RpcError("operation-not-supported", f"{other} is not emulated")
        return _OK

    def _get(self, operation: Element, containers: tuple[str, ...]) -> str:
        """A filter selects containers, and list entries by their key. Entries come with all their leaves."""
        subtrees = operation.find("{*}filter")
        data = ""
        for name in containers:
            selection = Element(name) if subtrees is None else subtrees.find(f"{{*}}{name}")
            if selection is not None and (content := self._content(name, selection)):
                data += f'<{name} xmlns="{POLATIS}">{content}</{name}>'
        return f"<data>{data}</data>"

    def _content(self, container: str, selection: Element) -> str:
        switch = self._switch
        if container == "product-information":
            return _leaves(switch.product)
        entries: list[dict[str, object]]
        if container == "port-config":
            name, key = "port", "port-id"
            entries = [{key: port, "status": switch.status(port)} for port in switch.ports]
        else:
            name, key = self._list_name, "ingress"
            entries = [each._asdict() for each in switch.cross_connects]
        keys = {entry.findtext(f"{{*}}{key}", "").strip() for entry in selection} or {""}
        chosen = (entry for entry in entries if "" in keys or str(entry[key]) in keys)
        return "".join(f"<{name}>{_leaves(entry)}</{name}>" for entry in chosen)

    def _edit(self, operation: Element) -> None:
        """All of an edit is made, or none of it."""
        before = dict(self._switch.cross_connects)
        after = dict(before)
        default = operation.findtext("{*}default-operation", "merge").strip()
        for container in operation.iterfind("{*}config/*"):
            if container.tag != f"{{{POLATIS}}}cross-connects":
                raise _RpcError("unknown-element", f"{container.tag} is not emulated")
            verb = _verb(container, default)
            if verb in ("replace", "delete", "remove"):
                after.clear()
            if verb not in ("delete", "remove"):
                for pair in container:
                    self._edit_pair(after, pair, _verb(pair, verb))
        added = [CrossConnect(*pair) for pair in after.items() if pair not in before.items()]
        self._switch.change(before.keys() - after.keys(), added)

    def _edit_pair(self, pairs: dict[int, int], pair: Element, verb: str) -> None:
        if _name(pair) != self._list_name:
            raise _RpcError("unknown-element", f"cross-connects holds no {_name(pair)}")
        ingress = _port(pair, "{*}ingress")
        if verb == "delete" and ingress not in pairs:
            raise _RpcError("data-missing", f"port {ingress} has no cross-connect")
        if verb == "create" and ingress in pairs:
            raise _RpcError("data-exists", f"port {ingress} has a cross-connect")
        if verb in ("delete", "remove"):
            pairs.pop(ingress, None)
        elif verb != "none":
            pairs[ingress] = _port(pair, "{*}egress")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _leaves(values: Mapping[str, object]) -> str:
    return "".join(f"<{leaf}>{value}</{leaf}>" for leaf, value in values.items())


def _verb(element: Element, inherited: str) -> str:
    # Clients in the field write the attribute both with and without its prefix.
    verb = element.get(f"{{{NETCONF}}}operation") or element.get("operation") or inherited
    if verb not in ("merge", "replace", "create", "delete", "remove", "none"):
        raise _RpcError("bad-attribute", f"{verb[:20]!r} is no operation")
    return verb


def _port(element: Element, path: str) -> int:
    text = element.findtext(path)
    if text is None:
        raise _RpcError("missing-element", f"{_name(element)} has no {path.removeprefix('{*}')}")
    if not re.fullmatch("[0-9]{1,5}", text.strip()):
        raise _RpcError("invalid-value", f"{text[:20]!r} is no port")
    return int(text)


def _require_running(operation: Element, role: str) -> None:
    if operation.find(f"{{*}}{role}/{{*}}running") is None:
        raise _RpcError("invalid-value", f"the {role} must be running")
