"""The embedded broker: amqtt in a child process, so that its work never delays a tick."""

import asyncio
import contextlib
import logging
import os
import sys
from collections.abc import AsyncIterator

from controller.config.values import Address, address
from controller.errors import RunError

_READY = "ready"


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
        sys.executable, "-P", "-m", __name__, str(listen), stdin=pipe, stdout=pipe, start_new_session=True
    )
    assert process.stdout is not None
    verdict = (await process.stdout.readline()).decode().strip()
    if verdict != _READY:
        await process.wait()
        raise RunError(
            f"the embedded broker cannot listen on {listen}: {verdict or 'it crashed'}. To use a broker that "
            f'is already there, set bus.url = "mqtt://{listen}"; for another port, set bus.listen'
        )
    return process


async def _serve(listen: Address) -> None:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    logging.disable()
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": str(listen)}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = Broker(settings)
    try:
        await broker.start()
    except BrokerError as error:
        number = getattr(error.__cause__, "errno", None)
        print(os.strerror(number) if number and number > 0 else error, flush=True)
        return
    print(_READY, flush=True)
    await asyncio.to_thread(sys.stdin.read)
    # It holds nothing worth saving, and a graceful stop waits for every client.
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(address(sys.argv[1])))
