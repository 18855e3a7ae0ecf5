"""Forwards for others, as granted. What passes is TLS between the two ends, which a relay cannot open."""

import asyncio
import hmac
import socket
import time
from collections.abc import Sequence

from controller.mover.totals import Totals
from controller.mover.wire.dialler import Dialler
from controller.mover.wire.frames import MAGIC, WARM_SECONDS, FrameError, Hello, pack
from controller.mover.wire.peers import Hop
from controller.mover.wire.sockets import hang_up, limit_unsent
from controller.mover.wire.windows import health_of, host_window, streams_for
from controller.protocol.grants import Relay
from controller.protocol.paths import SEND_SETTING, Pace

_BUFFER_BYTES, _ANSWER_BYTES = 2**17, 2**12
_MOST_PIPES = 1024
_PIPES_PER_STREAM = 2
_OVERHEAD = 1.05
_BYTES_PER_TRANSFER, _BYTES_PER_TICK = 2048, 2**15
"""Room for the headers of pieces, and for handshakes."""


class _Path:
    def __init__(self, ticket: str) -> None:
        self.ticket = ticket
        self.allowed_bytes = self.last_granted_bytes = 0
        self.granted = asyncio.Event()
        self.is_granted, self.granted_at = False, 0.0
        self.pipes: dict[asyncio.Task[None], Hello] = {}
        self.ahead: list[tuple[Hop, asyncio.Task[socket.socket]]] = []
        """Connections to the next mover that no pipe has taken yet. They last for one tick."""

    def drop_ahead(self) -> None:
        while self.ahead:
            if not (dialling := self.ahead.pop()[1]).cancel() and not dialling.cancelled():
                hang_up(dialling.result())

    def close(self) -> None:
        self.drop_ahead()
        for pipe in self.pipes:
            pipe.cancel()


class Relays:
    def __init__(self, dialler: Dialler, totals: Totals) -> None:
        self._dialler, self._totals = dialler, totals
        self._paths: dict[tuple[str, ...], _Path] = {}
        self._pipes, self._window_bytes = 0, host_window(SEND_SETTING).size_bytes

    def expect(self, relays: Sequence[Relay]) -> None:
        """What a path did not use lasts one more tick, for the bytes that are on their way."""
        before, self._paths, now = self._paths, {}, time.monotonic()
        for path in before.values():
            path.drop_ahead()
        for relay in relays:
            path = before.pop(relay.nodes) if self._has(before, relay) else _Path(relay.ticket)
            more = int(relay.bytes * _OVERHEAD) + relay.transfers * _BYTES_PER_TRANSFER + _BYTES_PER_TICK
            path.allowed_bytes = min(path.allowed_bytes, path.last_granted_bytes) + more
            path.last_granted_bytes, path.is_granted, path.granted_at = more, True, now
            path.granted.set()
            self._paths[relay.nodes] = path
        for nodes, path in before.items():
            path.allowed_bytes = min(path.allowed_bytes, path.last_granted_bytes)
            path.last_granted_bytes, path.is_granted = 0, False
            if path.pipes and nodes not in self._paths and now < path.granted_at + 1.5 * WARM_SECONDS:
                self._paths[nodes] = path
            else:
                path.close()

    def dial_ahead(self, pace: Pace, next_hop: Hop, group: asyncio.TaskGroup) -> None:
        """For a path without connections, while its sender dials too. Each relay so saves a round trip."""
        if (
            (path := self._paths.get(pace.nodes))
            and path.is_granted
            and not path.pipes
            and pace.round_trip_seconds
        ):
            seconds = pace.round_trip_seconds / (len(pace.nodes) - 1)
            for _ in range(streams_for(pace.bytes_per_second, seconds, self._window_bytes, pace.bytes)):
                dialling = self._dial_after(pace.dark_seconds, next_hop, seconds)
                path.ahead.append((next_hop, group.create_task(dialling, name="dial ahead")))

    def stop(self) -> None:
        while self._paths:
            self._paths.popitem()[1].close()

    def admits(self, hello: Hello) -> bool:
        return self._has(self._paths, hello) and self._paths[hello.nodes].is_granted

    async def serve(self, near: socket.socket, hello: Hello, next_hop: Hop) -> None:
        """For a `hello` that it admits."""
        if self._pipes >= _MOST_PIPES:
            if not (idle := [each for each in self._paths.values() if each.pipes and not each.is_granted]):
                raise FrameError(f"it relays {_MOST_PIPES:,} connections already")
            min(idle, key=lambda each: each.granted_at).close()
        path = self._paths[hello.nodes]
        # A sender that left in the dark could not say so.
        for old in [pipe for pipe, its in path.pipes.items() if its == hello][: 1 - _PIPES_PER_STREAM]:
            old.cancel()
        path.pipes[pipe := asyncio.create_task(self._pipe(path, near, hello, next_hop), name="relay")] = hello
        self._pipes += 1
        try:
            await asyncio.wait([pipe])
        finally:
            self._pipes -= 1
            del path.pipes[pipe]
            pipe.cancel()
            await asyncio.wait([pipe])

    @staticmethod
    def _has(paths: dict[tuple[str, ...], _Path], asked: Hello | Relay) -> bool:
        path = paths.get(asked.nodes)
        return path is not None and hmac.compare_digest(path.ticket.encode(), asked.ticket.encode())

    async def _dial_after(self, dark_seconds: float, hop: Hop, round_trip_seconds: float) -> socket.socket:
        await asyncio.sleep(dark_seconds)
        return await self._dialler.dial(hop, lambda _: None, round_trip_seconds)

    async def _pipe(self, path: _Path, near: socket.socket, hello: Hello, next_hop: Hop) -> None:
        if path.ahead and path.ahead[0][0] == next_hop:
            far = await path.ahead.pop(0)[1]
        else:
            far = await self._dial_after(0, next_hop, health_of(near).round_trip_seconds)
        try:
            limit_unsent(far, _BUFFER_BYTES)
            await asyncio.get_running_loop().sock_sendall(far, MAGIC + pack(hello))
            async with asyncio.TaskGroup() as group:
                group.create_task(self._forward(path, near, far, _BUFFER_BYTES))
                group.create_task(self._forward(path, far, near, _ANSWER_BYTES))
        except* (OSError, EOFError):
            pass
        finally:
            hang_up(far)

    async def _forward(self, path: _Path, source: socket.socket, sink: socket.socket, most: int) -> None:
        loop = asyncio.get_running_loop()
        while data := await loop.sock_recv(source, most):
            while data:
                while not path.allowed_bytes:
                    path.granted.clear()
                    await path.granted.wait()
                head, data = data[: path.allowed_bytes], data[path.allowed_bytes :]
                path.allowed_bytes -= len(head)
                self._totals.bytes_relayed += len(head)
                await loop.sock_sendall(sink, head)
            # On a fast link neither call ever waits, and new grants would go unheard.
            await asyncio.sleep(0)
        raise EOFError
