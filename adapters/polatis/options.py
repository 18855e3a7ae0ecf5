"""The keys of `[switch]` for a Polatis. The emulator reads the same ones."""

from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

import msgspec

from adapters.errors import SettingsError


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class _Options(msgspec.Struct):
    url: str = ""
    dry_run: bool = False
    egress_offset: Annotated[int, msgspec.Meta(ge=1, le=32767)] | None = None


class ScpiOptions(_Options):
    @property
    def endpoint(self) -> Endpoint:
        return _parse_url(self.url, "tcp", 5025)


class NetconfOptions(_Options):
    username: str = ""
    password: str = ""
    known_hosts: str = ""
    host_key: str = ""

    @property
    def endpoint(self) -> Endpoint:
        return _parse_url(self.url, "ssh", 830)

    def require_login(self) -> None:
        if not self.username:
            raise SettingsError("switch.username is missing: NETCONF needs a login")
        if not self.password:
            raise SettingsError("switch.password or switch.password_file is missing: NETCONF needs a login")

    def __repr__(self) -> str:
        return "NetconfOptions(...)"  # without the password


def _parse_url(url: str, scheme: str, default_port: int) -> Endpoint:
    """Never repeats the URL, in which someone may have put a password."""
    if "@" in url:
        raise SettingsError(
            "switch.url must hold no login; NETCONF takes switch.username and switch.password"
        )
    try:
        parts = urlsplit(url.strip())
        if parts.scheme != scheme or not parts.hostname or parts.port == 0:
            raise ValueError
        if parts.path.strip("/") or parts.query or parts.fragment or not parts.hostname.isprintable():
            raise ValueError
        parts.hostname.encode("idna")
        return Endpoint(parts.hostname, parts.port or default_port)
    except ValueError:
        fault = "must look like" if url else "is missing; it looks like"
        raise SettingsError(f'switch.url {fault} "{scheme}://127.0.0.1:{default_port}"') from None
