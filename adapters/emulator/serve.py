"""Runs the emulator: switches, the protocols that the config names, and perhaps a WAN behind them."""

import asyncio
import contextlib
import functools
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable
from importlib.util import find_spec

from adapters.emulator.errors import EmulatorError
from adapters.emulator.layout import Layout, SwitchLayout
from adapters.emulator.listener import listen
from adapters.emulator.netconf import NetconfService
from adapters.emulator.scpi import ScpiPort
from adapters.emulator.switch import Switch
from adapters.errors import settings_of, with_keys_of
from adapters.polatis.options import NetconfOptions
from adapters.polatis.scpi import MAX_LINE_BYTES


def run_emulator(layout: Layout, *, netns: bool, on_ready: Callable[[], None]) -> None:
    """Serve until SIGINT or SIGTERM. With `netns`, call it before the process has a second thread."""
    if netns:
        if sys.platform != "linux":
            raise EmulatorError("the netns backend needs Linux; --backend memory works everywhere")
        _require("pyroute2", "the netns backend", "wan")
        from adapters.emulator.namespaces import gain_privileges

        gain_privileges(layout)
    asyncio.run(_serve(layout, netns, on_ready))


async def _serve(layout: Layout, netns: bool, on_ready: Callable[[], None]) -> None:
    switches = {
        each.name: Switch(each.ingress_count, layout.reconfig_delay_seconds) for each in layout.served
    }
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup ignores it
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        async with contextlib.AsyncExitStack() as stack:
            # The switches answer last, so whoever can reach one can also enter the nodes.
            if netns:
                from adapters.emulator.wan import open_wan

                carry = await stack.enter_async_context(open_wan(layout))
            for each in layout.served:
                with settings_of(each.name):
                    await stack.enter_async_context(serve_switch(each, switches[each.name]))
            on_ready()
            if not netns:
                await asyncio.Future()
            await asyncio.gather(
                *(each.shine(functools.partial(carry, name)) for name, each in switches.items())
            )


@contextlib.asynccontextmanager
async def serve_switch(layout: SwitchLayout, switch: Switch) -> AsyncIterator[None]:
    options = layout.options
    host, port = options.endpoint
    if isinstance(options, NetconfOptions):
        _require("asyncssh", "NETCONF", "netconf")
        from adapters.emulator.ssh import serve_ssh

        server = serve_ssh(options, layout.settings.directory, NetconfService(switch).talk)
    else:
        server = listen(ScpiPort(switch).talk, host=host, port=port, limit=MAX_LINE_BYTES)
    async with contextlib.AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(server)
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else str(error)
            key = with_keys_of(layout.name, "switch.url")
            raise EmulatorError(f"cannot listen on {options.endpoint}, from {key}: {cause}") from None
        yield


def _require(package: str, purpose: str, extra: str) -> None:
    if not find_spec(package):
        raise EmulatorError(f"{purpose} needs {package}: install Lightloom with its [{extra}] extra")
