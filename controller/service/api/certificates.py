"""Whom a caller's certificate stands for. On the grid, it is often a proxy that its holder has signed."""

import ssl
from typing import Any

from cryptography import x509

_PROXY = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
_PROXY_IN_DER = bytes.fromhex("2b0601050507010e")
_INHERITS_ALL, _LIMITED = bytes.fromhex("2b06010505071501"), bytes.fromhex("2b060104019b5001010109")
"""The two policies under which a proxy may move its holder's data, from RFC 3820 and from Globus."""


def holder(connection: ssl.SSLObject) -> list[tuple[str, str]]:
    """The subject of the first verified certificate that is no proxy. Empty if it passes on no rights."""
    if _proxy_policy(connection.getpeercert(True) or b"") is None:
        return _subject(connection.getpeercert())
    # Only Python 3.13 makes this public. A resumed session has no chain.
    for certificate in connection._sslobj.get_verified_chain() or ():  # type: ignore[attr-defined]
        if (policy := _proxy_policy(ssl.PEM_cert_to_DER_cert(certificate.public_bytes()))) is None:
            return _subject(certificate.get_info())
        if not policy.endswith((_INHERITS_ALL, _LIMITED)):
            break
    return []


def _proxy_policy(der: bytes) -> bytes | None:
    """Other certificates are not parsed again, as the library refuses some that TLS accepts."""
    if _PROXY_IN_DER not in der:
        return None
    try:
        extensions = x509.load_der_x509_certificate(der).extensions
        return extensions.get_extension_for_oid(_PROXY).value.public_bytes()
    except (ValueError, x509.ExtensionNotFound, x509.DuplicateExtension):
        return b""


def _subject(certificate: Any) -> list[tuple[str, str]]:
    return [each for part in certificate["subject"] for each in part]
