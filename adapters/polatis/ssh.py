"""An SSH connection to a switch's NETCONF subsystem. The host key is checked before the password is sent."""

import codecs
import contextlib
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from adapters.errors import SettingsError
from adapters.polatis.framing import Channel
from adapters.polatis.options import NetconfOptions
from adapters.polatis.session import SessionError

with warnings.catch_warnings():
    # Its import names ciphers that `cryptography` has deprecated, which is nothing a user can mend.
    warnings.filterwarnings("ignore", module="asyncssh")
    import asyncssh
    from asyncssh.public_key import get_default_public_key_algs


class _Pin(asyncssh.SSHClient):
    """Is asked about a host key that no known_hosts line vouches for."""

    def __init__(self, fingerprint: str) -> None:
        self._fingerprint = fingerprint
        self.offered: list[str] = []
        self.algorithms: list[str] = []
        """Those that bring the key that was offered last."""

    def validate_host_public_key(self, host: str, addr: str, port: int, key: asyncssh.SSHKey) -> bool:
        self.offered.append(key.get_fingerprint())
        self.algorithms = [each.decode() for each in key.sig_algorithms]
        return self.offered[-1] == self._fingerprint


def known_hosts_file(options: NetconfOptions, directory: Path) -> Path:
    try:
        return directory / Path(options.known_hosts or "~/.ssh/known_hosts").expanduser()
    except RuntimeError:
        raise SettingsError("switch.known_hosts names a home folder that does not exist") from None


def known_hosts_text(path: Path) -> tuple[str, str]:
    """A known_hosts file's text, and the encoding in which to add to it. A missing file is empty."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        data = b""
    except OSError as error:
        raise SettingsError(f"switch.known_hosts: cannot read {path}: {error.strerror}") from None
    # PowerShell saves the output of ssh-keyscan as UTF-16.
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "utf-8")
    return data.decode(encoding, "replace").removeprefix("\ufeff"), encoding


def read_known_hosts(path: Path) -> asyncssh.SSHKnownHosts:
    """Like OpenSSH, it passes over a line that it cannot read."""
    known = asyncssh.SSHKnownHosts()
    for line in known_hosts_text(path)[0].splitlines():
        with contextlib.suppress(ValueError):
            known.load(line)
    return known


class SshLink:
    def __init__(self, options: NetconfOptions, directory: Path) -> None:
        self._fingerprint = options.host_key.strip().rstrip("=")
        if options.host_key and options.known_hosts:
            raise SettingsError("switch.host_key and switch.known_hosts are both set; keep one")
        if options.host_key and not re.fullmatch(r"SHA256:[A-Za-z0-9+/]{43}", self._fingerprint):
            raise SettingsError(
                'switch.host_key must be a fingerprint, "SHA256:...", as ssh-keygen -l prints'
            )
        self._options = options
        self._known_hosts = None if options.host_key else known_hosts_file(options, directory)
        self._connection: asyncssh.SSHClientConnection | None = None
        self._key_algorithms = [each.decode() for each in get_default_public_key_algs()]
        """Those of the pinned key come first once it is found, so that later connections succeed at once."""

    async def open(self) -> Channel:
        options = self._options
        try:
            self._connection = await self._connect()
            writer, reader, _ = await self._connection.open_session(subsystem="netconf", encoding=None)
        except asyncssh.PermissionDenied:
            raise SessionError(f"it refused the login of {options.username!r}") from None
        except (asyncssh.Error, ValueError) as error:
            raise SessionError(f"SSH failed: {str(error)[:200]!r}") from None

        async def read(size_bytes: int) -> bytes:
            try:
                data: bytes = await reader.read(size_bytes)
            except asyncssh.Error:
                return b""
            return data

        return Channel(read, writer.write)

    def abort(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None

    async def _connect(self) -> asyncssh.SSHClientConnection:
        pin = _Pin(self._fingerprint)
        if self._known_hosts:
            with contextlib.suppress(asyncssh.HostKeyNotVerifiable):
                return await self._log_in(pin, read_known_hosts(self._known_hosts), ())
            raise _untrusted(pin, f"is not in {self._known_hosts}")
        # A switch shows one key a connection, and a fingerprint does not tell which type to ask for.
        untried = list(self._key_algorithms)
        while untried:
            try:
                connection = await self._log_in(pin, ([], [], []), untried)
            except asyncssh.HostKeyNotVerifiable:
                remaining = [each for each in untried if each not in pin.algorithms]
                untried = remaining if remaining != untried else []
            except (asyncssh.KeyExchangeFailed, asyncssh.ConnectionLost, ConnectionResetError):
                # With no type left in common, some servers just hang up.
                if not pin.offered or self._fingerprint in pin.offered:
                    raise
                break
            else:
                self._key_algorithms.sort(key=lambda each: each not in pin.algorithms)
                return connection
        raise _untrusted(pin, "is not switch.host_key")

    async def _log_in(
        self, pin: _Pin, known_hosts: Any, key_algorithms: Sequence[str]
    ) -> asyncssh.SSHClientConnection:
        return await asyncssh.connect(
            *self._options.endpoint,
            username=self._options.username,
            password=self._options.password,
            known_hosts=known_hosts,
            server_host_key_algs=key_algorithms,
            client_factory=lambda: pin,
            # The config says it all: nothing is taken from the user's own SSH set-up.
            config=None,
            client_keys=None,
            agent_path=None,
            gss_host=None,
            x509_trusted_certs=None,
        )


def _untrusted(pin: _Pin, fault: str) -> SessionError:
    if not pin.offered:
        return SessionError(f"its host key {fault}, or is revoked, or has a certificate that is not trusted")
    first, *others = pin.offered
    also = f" (it also has {', '.join(others)})" if others else ""
    return SessionError(
        f"its host key {first} {fault}; if that is the switch's key, make it switch.host_key{also}"
    )
