"""Lets programs inside a node reach a broker on the host's loopback, at the address the config gives."""

import asyncio
import ipaddress
import socket

from adapters.polatis.options import Endpoint


def loopback_address(host: str) -> tuple[socket.AddressFamily, str] | None:
    """What `host` means inside a node, where only the loopback is like the host's."""
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        return None
    if not address.is_loopback and not address.is_unspecified:
        return None
    return socket.AF_INET if address.version == 4 else socket.AF_INET6, str(address)


async def relay(broker: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Bytes pass unread, so logins and TLS work as they do on the host."""
    # asyncio sets this only on sockets of its own making. Without it a message can wait 40 ms for an ACK.
    writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    broker_reader, broker_writer = await asyncio.open_connection(*broker)
    try:
        await asyncio.gather(
            _copy(reader, broker_writer), _copy(broker_reader, writer), return_exceptions=True
        )
    finally:
        broker_writer.close()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        while data := await reader.read(65536):
            writer.write(data)
            await writer.drain()
    finally:
        writer.close()
