"""A mover's key, and TLS with a peer that is known by the fingerprint of its own."""

import contextlib
import functools
import hashlib
import os
import socket
import ssl
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    PrivateFormat,
)

from controller.mover.wire.frames import FrameError

_PEERS_REMEMBERED = 256


def fingerprint(certificate: bytes) -> str:
    return hashlib.sha256(certificate).hexdigest()


class Identity:
    """Made anew at each start, so there is no key to look after, and peers can tell a restart."""

    def __init__(self) -> None:
        key = Ed25519PrivateKey.generate()
        serial = x509.random_serial_number()
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"lightloom {serial:x}")])
        # Valid at any time, so that a wrong clock stops nothing.
        times = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)
        signed = x509.CertificateBuilder(name, name, key.public_key(), serial, *times).sign(key, None)
        self.certificate = signed.public_bytes(Encoding.DER)
        self.fingerprint = fingerprint(self.certificate)
        # `ssl` reads keys only from files. This one is of no use without a password that stays in memory.
        self._password = ssl.RAND_bytes(32).hex().encode()
        locked = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, BestAvailableEncryption(self._password))
        self._pem = signed.public_bytes(Encoding.PEM) + locked
        self._client = self._context(ssl.PROTOCOL_TLS_CLIENT)
        self._client.check_hostname, self._client.verify_mode = False, ssl.CERT_NONE
        self._server_for = functools.lru_cache(_PEERS_REMEMBERED)(self._trusting)

    def connect(self, connection: socket.socket, expected: str) -> ssl.SSLSocket:
        return _checked(self._client.wrap_socket(connection), expected)

    def accept(self, connection: socket.socket, certificate: bytes) -> ssl.SSLSocket:
        secured = self._server_for(certificate).wrap_socket(connection, server_side=True)
        return _checked(secured, fingerprint(certificate))

    def _trusting(self, certificate: bytes) -> ssl.SSLContext:
        context = self._context(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode, context.num_tickets = ssl.CERT_REQUIRED, 0
        context.load_verify_locations(cadata=certificate)
        return context

    def _context(self, side: int) -> ssl.SSLContext:
        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        with _file_of(self._pem) as path:
            context.load_cert_chain(path, password=self._password)
        return context


@contextlib.contextmanager
def _file_of(data: bytes) -> Iterator[str]:
    """In memory where the system allows it, so that a full disk stops no handshake."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("key"), "wb", buffering=0) as memory:
            memory.write(data)
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(data)
            yield file.name


def _checked(secured: ssl.SSLSocket, expected: str) -> ssl.SSLSocket:
    if fingerprint(secured.getpeercert(binary_form=True) or b"") != expected:
        secured.close()
        raise FrameError("its key is not the one that its node published")
    return secured
