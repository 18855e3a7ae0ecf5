"""What FTS3's clients call the files under the movers' roots. A URL is only a name, and is never opened."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple
from urllib.parse import unquote, unquote_to_bytes

from controller.errors import InputError, quote
from controller.filepaths import MAX_PATH_BYTES, Place, parse_path

OWN_SCHEME = "lightloom"
_WEB_PORTS = {"http": 80, "dav": 80, "https": 443, "davs": 443}
_PORTS = {**_WEB_PORTS, "root": 1094, "roots": 1094, "gsiftp": 2811, "srm": 8443}
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]+)(.*)", re.DOTALL)
_HOST = re.compile(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?", re.ASCII)
_MOST_CHARACTERS = 4 * MAX_PATH_BYTES


class StorageUrl(NamedTuple):
    """Equal for every spelling of one URL."""

    scheme: str
    host: str
    port: int | None
    path: bytes


def parse_url(value: object) -> StorageUrl:
    if not isinstance(value, str) or not (found := _URL.fullmatch(value)):
        raise InputError(f"{shown_url(value)} is not like davs://dtn.example:443/data")
    if len(value) > _MOST_CHARACTERS:
        raise InputError(f"{shown_url(value)} is longer than {_MOST_CHARACTERS:,} characters")
    scheme, authority, path = found[1].lower(), found[2], found[3]
    if scheme == "srm":
        path = path.partition("?SFN=")[2] or path
    if "?" in path or "#" in path:
        raise InputError(f"{shown_url(value)} has a query or a fragment, which a mover cannot act on")
    if scheme == OWN_SCHEME:
        return StorageUrl(scheme, unquote(authority), None, _path(path, is_escaped=True))
    if not (host := _HOST.fullmatch(authority)):
        cause = "holds a login, which movers do not use" if "@" in authority else "has no valid host and port"
        raise InputError(f"{shown_url(value)} {cause}")
    port = int(host[2]) if host[2] else _PORTS.get(scheme)
    return StorageUrl(scheme, host[1].lower(), port, _path(path, is_escaped=scheme in _WEB_PORTS))


def parse_root_url(value: object) -> StorageUrl:
    if (url := parse_url(value.strip() if isinstance(value, str) else value)).scheme == OWN_SCHEME:
        raise InputError(f"{OWN_SCHEME}://NODE/PATH always names a file, and needs no entry")
    return url


def shown_url(value: object) -> str:
    """Without a login or a query, which may be secrets."""
    if not isinstance(value, str):
        return quote(value)
    text = value[:_MOST_CHARACTERS].partition("?")[0]
    return quote(re.sub(r"^([^/]*//)?[^/]*@", r"\1", text), 200)


def storage_element(url: str) -> str:
    """As in `davs://host`, for a URL that `parse_url` takes."""
    scheme, host, *_ = parse_url(url)
    return f"{scheme}://{host}"


class StorageUrls:
    def __init__(self, urls: Mapping[str, Iterable[StorageUrl]]) -> None:
        """By node, for every node."""
        self._nodes = urls.keys()
        self._roots: dict[StorageUrl, str] = {}
        for node, own in urls.items():
            for url in own:
                if (first := self._roots.setdefault(url, node)) != node:
                    raise InputError(f"nodes.{node}.urls has a URL of nodes.{first}")

    def locate(self, text: object) -> Place:
        """The file that a URL names. Of two roots that hold it, the deeper one counts."""
        scheme, host, port, path = parse_url(text)
        node, root = host if scheme == OWN_SCHEME and host in self._nodes else None, b""
        if scheme != OWN_SCHEME:
            root = path
            while (node := self._roots.get(StorageUrl(scheme, host, port, root))) is None and root:
                root = root.rpartition(b"/")[0]
        if node is None:
            raise InputError(f"{shown_url(text)} belongs to no node; the daemon's config lists their urls")
        if path == root or str(text).endswith("/"):
            raise InputError(f"{shown_url(text)} names a folder, and a job takes only files")
        return Place(node, path[len(root) :].lstrip(b"/"))


def _path(text: str, is_escaped: bool) -> bytes:
    if is_escaped and "%2f" in text.lower():
        raise InputError(f"{quote(text)} has %2F, but no file's name can hold a slash")
    return parse_path((unquote_to_bytes(text) if is_escaped else text.encode()).lstrip(b"/"))
