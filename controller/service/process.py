"""The service as a process: its broker, HTTP, signals and logs."""

import asyncio
import contextlib
import ctypes
import gc
import platform
import signal
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import structlog

from controller.compiled import engine_build, slow_engine_notice
from controller.config import Config, load_config
from controller.config.values import Address
from controller.errors import InputError, RunError
from controller.logs import configure_logs
from controller.service import systemd
from controller.service.api.listener import serve_api
from controller.service.bus.embedded import embedded_broker
from controller.service.http.routes import serve_http
from controller.service.leader import Service, World
from controller.service.store import make_store
from controller.service.store.records import StoreError
from controller.service.store.worker import StoreWorker

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

log = structlog.get_logger()


async def run_daemon(config: Config, config_file: Path, on_started: Callable[[], None]) -> None:
    """Until SIGTERM or SIGINT. SIGHUP reads `config_file` again.

    `on_started` is called once the daemon is on the bus, stands by, or has met a fault.
    """
    configure_logs(config.log.level, config.log.format)
    log.info("starting", engine=engine_build())
    if notice := slow_engine_notice():
        log.warning(notice)
    tune_garbage_collector()
    _return_large_blocks()
    loop, stop, reload = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload.set)

    async def reload_on_demand() -> None:
        while await reload.wait():
            reload.clear()
            service.reload(lambda: load_config(config_file))

    async def tell_when_started() -> None:
        health = service.health
        while True:
            if service.bus.current or health.standby or health.bus.errors or health.store.errors:
                return on_started()
            await asyncio.sleep(0.05)

    async with running_daemon(config) as (service, _), asyncio.TaskGroup() as group:
        service.on_reload = lambda new: configure_logs(new.log.level, new.log.format)
        chores = [
            group.create_task(reload_on_demand(), name="reload"),
            group.create_task(tell_when_started(), name="start"),
            group.create_task(systemd.keep_informed(service), name="systemd"),
        ]
        await stop.wait()
        systemd.notify("STOPPING=1")
        for chore in chores:
            chore.cancel()
    log.info("stopped")


@contextlib.asynccontextmanager
async def running_daemon(config: Config) -> AsyncIterator[tuple[Service, Address]]:
    """Yields the service and its HTTP address, and stops it cleanly afterwards."""
    worker = StoreWorker(make_store(config.store))
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(worker.close)
        # First, so that a daemon that can never lead stops before it pushes another off the broker.
        with contextlib.suppress(StoreError):
            await worker.call(worker.store.reserve)
        service = Service(config, World(worker))
        address = await stack.enter_async_context(serve_http(service))
        if config.api.listen is not None:
            await stack.enter_async_context(serve_api(service, config.api.listen))
            log.info("serving the API", url=service.api_url)
        if config.bus.url is None:
            await stack.enter_async_context(embedded_broker(config.bus.listen))
        log.info("started", page=f"http://{address}/", bus=str(config.bus.broker), store=worker.store.name)
        try:
            async with asyncio.TaskGroup() as group:
                running = group.create_task(service.run(), name="service")
                yield service, address
                await service.finish()
                running.cancel()
        except* (InputError, RunError) as errors:
            raise _first(errors) from None


def tune_garbage_collector() -> None:
    """A large backlog is very many lists with no cycle, and a full pass over them can cost a tick."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)


def _return_large_blocks() -> None:
    """Left alone, glibc keeps freed blocks of up to 32 MB, which is a tenth of a large backlog's memory."""
    if platform.libc_ver()[0] == "glibc":
        for option in (_M_MMAP_THRESHOLD, _M_TRIM_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 3 * 2**19)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
