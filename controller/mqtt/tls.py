"""Verifying the broker, and saying why that failed."""

import ssl

from controller.config import BusConfig
from controller.errors import InputError

_STRICT_COMPLAINTS = (
    "key usage extension",
    "key identifier",
    "not marked critical",
    "invalid ca certificate",
    "keycertsign",
)
"""From OpenSSL's messages for the checks that `VERIFY_X509_STRICT` turns on."""


def tls_context(bus: BusConfig) -> ssl.SSLContext | None:
    """Always verifies the broker's certificate and name."""
    if not bus.broker.tls:
        return None
    place = f"bus.ca_file: {bus.ca_file}"
    try:
        context = ssl.create_default_context(cafile=bus.ca_file)
        if bus.cert_file:
            place = f"bus.cert_file: {bus.cert_file} with the key in {bus.key_file or bus.cert_file}"
            context.load_cert_chain(bus.cert_file, bus.key_file, password="")
    except OSError as error:
        raise InputError(f"{place} cannot be used: {error.strerror or error}") from None
    return context


def with_advice(problem: str) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in problem and any(each in problem.lower() for each in _STRICT_COMPLAINTS):
        return (
            f"{problem}. Python 3.13 and later verify certificates strictly, which home-made ones often "
            "fail. Issue the CA again with basicConstraints=critical,CA:TRUE and keyUsage=keyCertSign, "
            "and the broker's certificate with authorityKeyIdentifier=keyid"
        )
    return problem
