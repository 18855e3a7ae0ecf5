"""Commands that the demo runs beside itself."""

import asyncio
import contextlib
import ctypes
import functools
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Sequence

from controller.errors import RunError

_READY = "listening on"
_STOP_SECONDS = 10
_PR_SET_PDEATHSIG = 1


class Child:
    """Its output is kept off the terminal, and its last line says how it ended."""

    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        self.name, self._process = name, process
        self.lines: deque[str] = deque(maxlen=20)
        self._ready = asyncio.Event()
        self._reading = asyncio.create_task(self._read(), name=name)

    @classmethod
    async def start(cls, name: str, command: Sequence[str]) -> "Child":
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            # An override may name a real switch or broker.
            env={key: value for key, value in os.environ.items() if not key.startswith("LIGHTLOOM_")},
            # Ctrl-C is ours alone, so that the parts stop in order.
            start_new_session=True,
            preexec_fn=_ending_with_us(),
        )
        return cls(name, process)

    async def wait_until_ready(self) -> None:
        await self._ready.wait()
        self.check()

    def check(self) -> None:
        if (code := self._process.returncode) is not None and self._reading.done():
            said = self.lines[-1].removeprefix("error: ") if self.lines and code > 0 else f"exit code {code}"
            raise RunError(f"{self.name} stopped: {said}")

    async def stop(self) -> None:
        for number in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError):
                self._process.send_signal(number)
            await asyncio.wait([self._reading], timeout=_STOP_SECONDS)

    async def _read(self) -> None:
        assert self._process.stdout is not None
        async for line in self._process.stdout:
            self.lines.append(line.decode(errors="replace").strip())
            if _READY in self.lines[-1]:
                self._ready.set()
        await self._process.wait()
        self._ready.set()


def _ending_with_us() -> Callable[[], object] | None:
    """Has the kernel stop the child even if we are killed."""
    if sys.platform != "linux":
        return None
    return functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
