"""The subject of a client certificate, as the config and various tools spell it."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from controller.errors import InputError, quote

Subject: TypeAlias = tuple[tuple[str, str], ...]

_SHORT_NAMES = {
    "commonname": "cn",
    "countryname": "c",
    "domaincomponent": "dc",
    "e": "emailaddress",
    "email": "emailaddress",
    "givenname": "gn",
    "localityname": "l",
    "organizationalunitname": "ou",
    "organizationname": "o",
    "stateorprovincename": "st",
    "streetaddress": "street",
    "surname": "sn",
    "userid": "uid",
}
_NEXT_NAME = r"(?=\s*[A-Za-z0-9.]+\s*=)"


def subject_of(attributes: Iterable[tuple[str, str]]) -> Subject:
    return tuple((_SHORT_NAMES.get(name.lower(), name.lower()), value) for name, value in attributes)


def parse_subject(value: object) -> Subject:
    """As in "CN=lab,O=Example", "O = Example, CN = lab" or "/O=Example/CN=lab"."""
    text = value.strip().removeprefix("subject=").strip() if isinstance(value, str) else ""
    separator = "/" if text.startswith("/") else ","
    parts = re.split(rf"(?<!\\){separator}{_NEXT_NAME}", text.removeprefix("/"))
    attributes = [(name.strip(), rest.strip()) for name, _, rest in (part.partition("=") for part in parts)]
    if len(text) > 2000 or not all(re.fullmatch("[A-Za-z0-9.]+", name) and rest for name, rest in attributes):
        raise InputError(f'{quote(value)} is not the subject of a certificate, such as "CN=lab,O=Example"')
    return subject_of((name, _unescaped(rest)) for name, rest in attributes)


def _unescaped(text: str) -> str:
    """OpenSSL puts quotes around a value with a comma, and writes the bytes of an accent in hexadecimal."""
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1]
    spelled = re.sub(
        rb"\\(?:x?([0-9A-Fa-f]{2})|(.))",
        lambda escape: escape[2] or bytes.fromhex(escape[1].decode()),
        text.encode(),
    )
    return spelled.decode(errors="replace")
