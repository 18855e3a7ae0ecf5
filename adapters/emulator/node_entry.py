"""How a program gets into a node: the emulator hands over the node's namespace on a Unix socket."""

import asyncio
import contextlib
import os
import socket
import struct
import sys
from collections.abc import AsyncIterator, Mapping

from adapters.emulator import namespaces
from adapters.emulator.errors import EmulatorError
from adapters.emulator.layout import Layout

_PATIENCE_SECONDS = 30


def _door(layout: Layout) -> str:
    """An abstract address, which goes with its process and leaves no file."""
    return f"\0lightloom-wan-{layout.fingerprint()}"


def _is_same_user(connection: socket.socket) -> bool:
    _, uid, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return bool(uid == os.geteuid())


def claim_door(layout: Layout) -> socket.socket:
    """Also the lock that keeps a second emulator from taking over the nodes of the first."""
    door = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        door.bind(_door(layout))
    except OSError:
        door.close()
        raise EmulatorError(f"an emulated WAN is already running for {layout.endpoint}") from None
    door.listen()
    door.setblocking(False)
    return door


@contextlib.asynccontextmanager
async def keep_door(door: socket.socket, layout: Layout, nodes: Mapping[str, int]) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    by_plate = {namespaces.nameplate(layout, node).encode(): namespace for node, namespace in nodes.items()}

    async def admit() -> None:
        while True:
            guest, _ = await loop.sock_accept(door)
            with guest, contextlib.suppress(OSError):
                if _is_same_user(guest):
                    async with asyncio.timeout(_PATIENCE_SECONDS / 3):
                        plate = await loop.sock_recv(guest, 64)
                    socket.send_fds(guest, [b"."], [by_plate[plate]] if plate in by_plate else [])

    task = asyncio.create_task(admit(), name="door")
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


def enter_node(layout: Layout, node: str) -> None:
    """Move this process, which must have one thread, into a node of the running emulator."""
    if sys.platform != "linux":
        raise EmulatorError("only Linux has the netns backend, and so nodes to enter")
    wan = f"the emulated WAN for {layout.endpoint}"
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as door:
            door.settimeout(_PATIENCE_SECONDS)
            door.connect(_door(layout))
            if not _is_same_user(door):
                raise EmulatorError(f"{wan} belongs to another user")
            door.send(namespaces.nameplate(layout, node).encode())
            _, handed, _, _ = socket.recv_fds(door, 1, 1)
        if not handed:
            raise EmulatorError(
                f"{wan} has no {node!r} at {layout.addresses[node]}: restart it with this config"
            )
        namespaces.enter_owner(handed[0])
        namespaces.enter(handed[0])
        os.close(handed[0])
    except ConnectionError:
        raise EmulatorError(f"{wan} is not running: start it with lightloom wan --backend netns") from None
    except OSError as error:
        raise EmulatorError(f"cannot enter {node!r} in {wan}: {error.strerror or error}") from None
