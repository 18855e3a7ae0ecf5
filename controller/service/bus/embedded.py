"""The embedded broker: amqtt in a child process, so that its work never delays a tick."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator

from controller.config.values import Address
from controller.errors import RunError

READY = "ready"
_CHILD = "controller.service.bus.embedded_process"


@contextlib.asynccontextmanager
async def embedded_broker(listen: Address) -> AsyncIterator[None]:
    """Starts it again if it dies. It ends when its input closes, so it cannot outlive us."""
    process = await _start(listen)

    async def keep_alive() -> None:
        nonlocal process
        while True:
            await process.wait()
            await asyncio.sleep(1)
            with contextlib.suppress(RunError):
                process = await _start(listen)

    keeper = asyncio.create_task(keep_alive(), name="embedded broker")
    try:
        yield
    finally:
        keeper.cancel()
        await process.communicate(b"")


async def _start(listen: Address) -> asyncio.subprocess.Process:
    pipe = asyncio.subprocess.PIPE
    # In a session of its own, so that Ctrl-C lets the daemon say goodbye first.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", _CHILD, str(listen), stdin=pipe, stdout=pipe, start_new_session=True
    )
    assert process.stdout is not None
    verdict = (await process.stdout.readline()).decode().strip()
    if verdict != READY:
        await process.wait()
        raise RunError(
            f"the embedded broker cannot listen on {listen}: {verdict or 'it crashed'}. To use a broker that "
            f'is already there, set bus.url = "mqtt://{listen}"; for another port, set bus.listen'
        )
    return process
