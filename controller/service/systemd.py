"""Readiness and the watchdog, for a unit of `Type=notify`. Does nothing elsewhere."""

import asyncio
import contextlib
import os
import socket

from controller.service.leader import Service


def notify(message: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + path[1:] if path.startswith("@") else path)


async def keep_informed(service: Service) -> None:
    """Ready once the store has answered: a standby counts, and a broker or switch may come later."""
    watchdog_seconds = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
    ready, told = False, ""
    while "NOTIFY_SOCKET" in os.environ:
        if not ready and service.health.store.problem is None:
            ready = True
            notify("READY=1")
        status = " ".join("; ".join(service.health.problems() or ["scheduling"]).split())
        if status != told:
            told = status
            notify(f"STATUS={status}")
        if watchdog_seconds and service.is_alive():
            notify("WATCHDOG=1")
        await asyncio.sleep(min(0.25, watchdog_seconds / 3 or 1))
