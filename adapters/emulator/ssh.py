"""The SSH server in front of the emulator's NETCONF service, and its host key."""

import contextlib
import hmac
import os
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

import asyncssh
import structlog

from adapters.emulator.errors import EmulatorError
from adapters.errors import SettingsError
from adapters.polatis.framing import Channel
from adapters.polatis.options import NetconfOptions
from adapters.polatis.session import SessionError
from adapters.polatis.ssh import known_hosts_file, known_hosts_text, read_known_hosts

log = structlog.get_logger()
HOST_KEY_FILE = "lightloom-wan-host-key"


@contextlib.asynccontextmanager
async def serve_ssh(
    options: NetconfOptions, directory: Path, talk: Callable[[Channel], Awaitable[None]]
) -> AsyncIterator[None]:
    """Let the login of the config, and no other, use the NETCONF subsystem."""
    options.require_login()
    key = _host_key(directory / HOST_KEY_FILE)
    connections: set[asyncssh.SSHServerConnection] = set()

    class Login(asyncssh.SSHServer):
        def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
            self._connection = conn
            connections.add(conn)

        def connection_lost(self, exc: Exception | None) -> None:
            connections.discard(self._connection)

        def password_auth_supported(self) -> bool:
            return True

        def validate_password(self, username: str, password: str) -> bool:
            return username == options.username and hmac.compare_digest(
                password.encode(), options.password.encode()
            )

    async def run(process: asyncssh.SSHServerProcess[bytes]) -> None:
        try:
            if process.subsystem == "netconf":
                await talk(Channel(process.stdin.read, process.stdout.write))
        except (SessionError, OSError, asyncssh.Error) as error:
            log.debug("a NETCONF session ended", cause=str(error))
        finally:
            process.close()

    server = await asyncssh.listen(
        *options.endpoint,
        server_factory=Login,
        server_host_keys=[key],
        process_factory=run,
        encoding=None,
        allow_pty=False,
        agent_forwarding=False,
        config=None,
        gss_host=None,
        reuse_address=True,
    )
    try:
        # Only now is it certain that the address is ours, and not a real switch's.
        _introduce(key, options, directory)
        yield
    finally:
        server.close()
        for connection in list(connections):
            connection.abort()


def _host_key(path: Path) -> asyncssh.SSHKey:
    """Made once and kept, so that a daemon that trusts the emulator still does after a restart."""
    try:
        if not path.exists():
            with tempfile.NamedTemporaryFile(dir=path.parent) as draft, contextlib.suppress(FileExistsError):
                draft.write(asyncssh.generate_private_key("ssh-ed25519").export_private_key())
                draft.flush()
                os.link(draft.name, path)
        return asyncssh.read_private_key(path)
    except OSError as error:
        raise EmulatorError(f"cannot keep a host key in {path}: {error.strerror}") from None
    except ValueError:
        raise EmulatorError(f"{path} is not a private key; remove it, and a new one is made") from None


def _introduce(key: asyncssh.SSHKey, options: NetconfOptions, directory: Path) -> None:
    """Add the key to a known_hosts file that the config names. The user's own is never written unasked."""
    fingerprint = key.get_fingerprint()
    if options.host_key.strip().rstrip("=") == fingerprint:
        return
    host, port = options.endpoint
    path = known_hosts_file(options, directory)
    known, *_ = read_known_hosts(path).match(host, "", None if port == 22 else port)
    if not options.host_key and any(each.get_fingerprint() == fingerprint for each in known):
        return
    if not options.known_hosts:
        log.warning("the daemon will not trust this emulator until switch.host_key is set", to=fingerprint)
        return
    name = host if port == 22 else f"[{host}]:{port}"
    text, encoding = known_hosts_text(path)
    unfinished = text[-1:] not in "\n"
    try:
        with path.open("a", encoding=encoding) as file:
            file.write("\n" * unfinished + f"{name} {key.export_public_key().decode()}")
    except OSError as error:
        raise SettingsError(f"switch.known_hosts: cannot write {path}: {error.strerror}") from None
    log.info("added the emulator's host key", file=str(path), fingerprint=fingerprint)
