"""Stands between clients and a real broker, and can change or lose the broker's packets."""

import asyncio
import contextlib


@contextlib.asynccontextmanager
async def relay(broker, tamper):
    """Yields a URL. `tamper` gets each packet from the broker, and returns the bytes to pass on."""
    writers = []

    async def pump(reader, writer, change):
        with contextlib.suppress(asyncio.IncompleteReadError, OSError), contextlib.closing(writer):
            while True:
                head = await reader.readexactly(2)
                while head[-1] & 128:
                    head += await reader.readexactly(1)
                length = sum((byte & 127) << 7 * place for place, byte in enumerate(head[1:]))
                writer.write(change(head + await reader.readexactly(length)))

    async def serve(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        writers.extend([to_client, to_broker])
        await asyncio.gather(pump(from_client, to_broker, bytes), pump(from_broker, to_client, tamper))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        try:
            yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            for writer in writers:
                writer.close()
