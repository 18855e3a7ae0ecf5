"""An SSH connection to a switch's NETCONF subsystem. The host key is checked before the password is sent."""

import codecs
import contextlib
import re
import warnings
from pathlib import Path

from adapters.errors import SettingsError
from adapters.polatis.framing import Channel
from adapters.polatis.options import NetconfOptions
from adapters.polatis.session import SessionError

with warnings.catch_warnings():
    # Its import names ciphers that `cryptography` has deprecated, which is nothing a user can mend.
    warnings.filterwarnings("ignore", module="asyncssh")
    import asyncssh


class _Pin(asyncssh.SSHClient):
    """Is asked about a host key that no known_hosts line vouches for."""

    def __init__(self, fingerprint: str) -> None:
        self._fingerprint = fingerprint
        self.offered = ""

    def validate_host_public_key(self, host: str, addr: str, port: int, key: asyncssh.SSHKey) -> bool:
        self.offered = key.get_fingerprint()
        return self.offered == self._fingerprint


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

    async def open(self) -> Channel:
        options, pin = self._options, _Pin(self._fingerprint)
        try:
            self._connection = await asyncssh.connect(
                *options.endpoint,
                username=options.username,
                password=options.password,
                known_hosts=read_known_hosts(self._known_hosts) if self._known_hosts else ([], [], []),
                client_factory=lambda: pin,
                # The config says it all: nothing is taken from the user's own SSH set-up.
                config=None,
                client_keys=None,
                agent_path=None,
                gss_host=None,
                x509_trusted_certs=None,
            )
            writer, reader, _ = await self._connection.open_session(subsystem="netconf", encoding=None)
        except asyncssh.HostKeyNotVerifiable:
            fault = f"is not in {self._known_hosts}" if self._known_hosts else "is not switch.host_key"
            raise SessionError(
                f"its host key {pin.offered} {fault}; if that is the switch's key, make it switch.host_key"
            ) from None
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
