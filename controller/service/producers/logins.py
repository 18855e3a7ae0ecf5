"""Which producer a caller of the HTTP API is, and the certificate that the API shows."""

import hashlib
import hmac
import re
import ssl
from collections.abc import Iterable
from pathlib import Path

from controller.config import ApiConfig, Config
from controller.config.subjects import Subject, subject_of
from controller.errors import InputError
from controller.textfiles import read_text

_TOKEN = re.compile(r"[!-~]{16,4096}")


class Logins:
    """Only the daemon reads these files, so other users of the config need no access to them.

    Raises `InputError`, which never repeats a token.
    """

    def __init__(self, config: Config) -> None:
        self._by_digest: dict[bytes, str] = {}
        self._by_subject: dict[Subject, str] = {}
        self.tls: ssl.SSLContext | None = None
        if config.api.listen is None:
            return
        self.tls = _tls_context(config.api)
        for name, producer in config.producers.items():
            for token in _read_tokens(name, producer.token_file) if producer.token_file else ():
                if (first := self._by_digest.setdefault(_digest(token), name)) != name:
                    raise InputError(f"producers.{name}.token_file holds a token of producers.{first}")
            # Tools print the parts of a name in either order.
            for subject in (producer.subject, producer.subject[::-1]) if producer.subject else ():
                if (first := self._by_subject.setdefault(subject, name)) != name:
                    raise InputError(f"producers.{name}.subject is that of producers.{first}")

    def by_token(self, token: str) -> str | None:
        """It takes equally long whichever token matches, and however much of one."""
        digest, found = _digest(token), None
        for known, name in self._by_digest.items():
            if hmac.compare_digest(known, digest):
                found = name
        return found

    def by_subject(self, attributes: Iterable[tuple[str, str]]) -> str | None:
        """For a certificate that TLS has verified."""
        return self._by_subject.get(subject_of(attributes))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read_tokens(producer: str, file: Path) -> list[str]:
    """One on each line, so that a new one can be handed out before the old one goes."""
    place = f"producers.{producer}.token_file"
    try:
        lines = [line.strip() for line in read_text(file, max_bytes=65536).splitlines()]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    for number, line in enumerate(lines, 1):
        if line and not _TOKEN.fullmatch(line):
            raise InputError(
                f"{place}: line {number} of {file} is no token, which has 16 to 4,096 ASCII characters "
                "and no space. `openssl rand -hex 32` makes one"
            )
    return [line for line in lines if line]


def _tls_context(api: ApiConfig) -> ssl.SSLContext | None:
    if api.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    place = f"api.cert_file: {api.cert_file} with the key in {api.key_file or api.cert_file}"
    try:
        context.load_cert_chain(api.cert_file, api.key_file, password="")
        if api.client_ca_file:
            place = f"api.client_ca_file: {api.client_ca_file}"
            context.load_verify_locations(api.client_ca_file)
            # Callers with a token have no certificate. One that is shown must be valid.
            context.verify_mode = ssl.CERT_OPTIONAL
            # A resumed session would not tell who has signed a proxy certificate.
            context.verify_flags |= ssl.VERIFY_ALLOW_PROXY_CERTS
            context.options |= ssl.OP_NO_TICKET
            context.num_tickets = 0
    except OSError as error:
        raise InputError(f"{place} cannot be used: {error.strerror or error}") from None
    return context
