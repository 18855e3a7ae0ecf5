"""Parsers of single config values. Each also takes text, because the environment has nothing else."""

import ipaddress
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from adapters.cables import SwitchPort
from controller.errors import InputError, quote, suggest
from controller.names import check_name
from controller.units import parse_duration, parse_number, parse_size

_LONGEST_ROUND_TRIP_SECONDS = 10


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


@dataclass(frozen=True)
class BrokerUrl:
    """Prints without its credentials."""

    address: Address
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


def text(value: object) -> str:
    """Never repeats the value, which may be a secret."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError("must be text in quotes, and not empty")
    return value


def node_name(value: object) -> str:
    """Accents are composed, as they are in traces."""
    return unicodedata.normalize("NFC", check_name(value))


def link_end(value: object) -> str:
    """A node called 7 needs no quotes as a key of [nodes], so it needs none here."""
    return node_name(str(value) if type(value) is int and abs(value) < 2**63 else value)


def path(value: object) -> Path:
    try:
        return Path(text(value)).expanduser()
    except RuntimeError:
        raise InputError(f"{quote(value)} names an unknown user's home") from None


def flag(value: object) -> bool:
    word = str(value).strip().casefold() if isinstance(value, bool | str) else ""
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{quote(value)} is neither true nor false")
    return word in ("true", "yes", "on", "1")


def whole(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        number = parse_number(value)
        if number.denominator != 1 or not low <= number <= high:
            raise InputError(f"{quote(value)} is not a whole number from {low:,} to {high:,}")
        return int(number)

    return parse


def size_or_zero(value: object) -> int:
    return 0 if re.fullmatch(r"0+ *[A-Za-z]*", str(value)[:100].strip()) else parse_size(value)


def degrees_of_arc(limit: int) -> Callable[[object], float]:
    def parse(value: object) -> float:
        number = parse_number(value)
        if abs(number) > limit:
            raise InputError(f"{quote(value)} is not between -{limit} and {limit}")
        return float(number)

    return parse


def share(value: object) -> float:
    number = parse_number(value)
    if not Fraction(1, 1000) <= number <= 10**6:
        raise InputError(f"{quote(value)} is not between 0.001 and 1,000,000")
    return float(number)


def one_of(choices: Collection[str]) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = text(value).strip().casefold()
        if word not in choices:
            raise InputError(f"{quote(value)} is not one of {', '.join(choices)}{suggest(word, choices)}")
        return word

    return parse


def list_of(parse_item: Callable[[object], object]) -> Callable[[object], tuple[object, ...]]:
    def parse(value: object) -> tuple[object, ...]:
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",")]
        if not isinstance(value, list):
            raise InputError(f"{quote(value)} is not a list in square brackets")
        return tuple(map(parse_item, value))

    return parse


def period(value: object) -> Fraction:
    seconds = parse_duration(value)
    if seconds < Fraction(1, 10**9):
        raise InputError(f"{quote(value)} is not above 0")
    return seconds


def round_trip(value: object) -> Fraction | Literal["distance"]:
    if isinstance(value, str) and value.strip().casefold() == "distance":
        return "distance"
    try:
        return short_duration(value)
    except InputError as error:
        raise InputError(f'{error}; it may also be "distance"') from None


def short_duration(value: object) -> Fraction:
    """A bare 80 is surely meant as milliseconds, and would be taken for seconds."""
    seconds = parse_duration(value)
    if seconds > _LONGEST_ROUND_TRIP_SECONDS:
        raise InputError(
            f'{quote(value)} is more than {_LONGEST_ROUND_TRIP_SECONDS} s; write it as in "80ms"'
        )
    return seconds


def kilometres(value: object) -> float:
    km = parse_number(re.sub(r"(?i)\s*km\s*$", "", value[:100]) if isinstance(value, str) else value)
    if not 0 <= km <= 10**6:
        raise InputError(f"{quote(value)} is not between 0 and 1,000,000 km")
    return float(km)


def switch_port(value: object) -> int | SwitchPort:
    """A number, or a switch and a number, as in "east:9"."""
    number = whole(1, 65535)
    if not isinstance(value, str) or ":" not in value:
        return number(value)
    switch, _, port = value.rpartition(":")
    return SwitchPort(node_name(switch.strip()), number(port))


def topic_prefix(value: object) -> str:
    prefix = text(value)
    if prefix.startswith("$"):
        raise InputError("topics that start with '$' belong to the broker")
    return "/".join(map(check_name, prefix.split("/")))


def _address(url: str, default_port: int | None) -> Address:
    """Raises ValueError, whose text may repeat a password and so must not be shown."""
    parts = urlsplit(url)
    host, port = parts.hostname or "127.0.0.1", default_port if parts.port is None else parts.port
    host.encode("idna")
    if port is None or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError
    return Address(host, port)


def address(value: object) -> Address:
    """`host:port`, or a port alone on loopback."""
    spelled = str(value) if isinstance(value, str | int) else ""
    try:
        return _address(f"//:{spelled}" if spelled.isdigit() else f"//{spelled}", None)
    except ValueError:
        raise InputError(
            f'{quote(value)} is not an address, such as "127.0.0.1:9747" or "[::1]:9747"'
        ) from None


def broker_url(value: object) -> BrokerUrl:
    url = text(value).strip()
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
            raise ValueError
        tls = parts.scheme == "mqtts"
        username, password = (part and unquote(part) for part in (parts.username, parts.password))
        return BrokerUrl(_address(url, 8883 if tls else 1883), tls, username, password)
    except ValueError:
        raise InputError('must look like "mqtt://127.0.0.1:1883" or "mqtts://host:8883"') from None


def web_url(value: object) -> str:
    url = text(value).strip().rstrip("/")
    if not re.fullmatch(r"(?i)https?://[\w.:\[\]-]+(/[\w./~%-]*)?", url, re.ASCII):
        raise InputError('must look like "https://host:8446"')
    return url


def store_url(value: object) -> Path | str:
    """The file of an SQLite store, or the URL of a PostgreSQL one."""
    scheme, _, rest = text(value).strip().partition("://")
    if scheme.casefold() == "sqlite" and rest.startswith("/") and rest.strip("/") not in ("", ":memory:"):
        return path(rest[1:])
    if scheme.casefold() in ("postgresql", "postgres"):
        return f"postgresql://{rest}"
    raise InputError('must look like "sqlite:///lightloom.db" or "postgresql://user@host/database"')
