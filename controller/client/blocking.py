"""The client for programs without an event loop."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Coroutine, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Self, TypeVar, Unpack

from controller.client.asynchronous import AsyncClient
from controller.client.connection import BusSource
from controller.client.errors import ClientError, NoAnswerError
from controller.client.submissions import FilePath, Filter, Submission
from controller.protocol.messages import Event

_Value = TypeVar("_Value")


class Client:
    """`AsyncClient` on a thread of its own. Use it with `with`; several threads may share it."""

    def __init__(
        self,
        bus: BusSource = None,
        *,
        producer: str | None = None,
        timeout: float | None = 30,
        **options: object,
    ) -> None:
        self._client = AsyncClient(bus, producer=producer, timeout=timeout, **options)
        self.producer = self._client.producer
        self._running: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def __enter__(self) -> Self:
        loop = asyncio.new_event_loop()
        self._running = loop, threading.Thread(target=loop.run_forever, name="lightloom client", daemon=True)
        self._running[1].start()
        try:
            self._call(self._client.__aenter__())
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._call(self._client.__aexit__())
        finally:
            self._stop()

    def submit(
        self,
        src: str,
        dst: str,
        size: int | str,
        *,
        id: str | None = None,
        weight: float = 1.0,
        release: float | str | datetime | None = None,
        src_path: FilePath | None = None,
        dst_path: FilePath | None = None,
        checksum: str | None = None,
        overwrite: bool = False,
        group: str | None = None,
        deadline: float | str | datetime | None = None,
        depends_on: Sequence[str] | str | None = None,
    ) -> Event:
        return self._call(
            self._client.submit(
                src,
                dst,
                size,
                id=id,
                weight=weight,
                release=release,
                src_path=src_path,
                dst_path=dst_path,
                checksum=checksum,
                overwrite=overwrite,
                group=group,
                deadline=deadline,
                depends_on=depends_on,
            )
        )

    def submit_many(
        self, submissions: Iterable[Submission], *, together: bool = False, dry_run: bool = False
    ) -> list[Event]:
        return self._call(self._client.submit_many(list(submissions), together=together, dry_run=dry_run))

    def status(self, id: str) -> Event:
        return self._call(self._client.status(id))

    def cancel(self, id: str) -> Event:
        return self._call(self._client.cancel(id))

    def reweight(self, id: str, weight: float) -> Event:
        return self._call(self._client.reweight(id, weight))

    def pause(self, id: str) -> Event:
        return self._call(self._client.pause(id))

    def resume(self, id: str) -> Event:
        return self._call(self._client.resume(id))

    def cancel_many(self, ids: Iterable[str]) -> list[Event]:
        return self._call(self._client.cancel_many(list(ids)))

    def pause_many(self, ids: Iterable[str]) -> list[Event]:
        return self._call(self._client.pause_many(list(ids)))

    def resume_many(self, ids: Iterable[str]) -> list[Event]:
        return self._call(self._client.resume_many(list(ids)))

    def reweight_many(self, ids: Iterable[str], weight: float) -> list[Event]:
        return self._call(self._client.reweight_many(list(ids), weight))

    def cancel_all(self, **tests: Unpack[Filter]) -> int:
        return self._call(self._client.cancel_all(**tests))

    def pause_all(self, **tests: Unpack[Filter]) -> int:
        return self._call(self._client.pause_all(**tests))

    def resume_all(self, **tests: Unpack[Filter]) -> int:
        return self._call(self._client.resume_all(**tests))

    def reweight_all(self, weight: float, **tests: Unpack[Filter]) -> int:
        return self._call(self._client.reweight_all(weight, **tests))

    def group_status(self, group: str) -> Event:
        return self._call(self._client.group_status(group))

    def groups(self, state: str | None = None) -> Iterator[Event]:
        return self._each(self._client.groups(state))

    def wait_group(self, group: str, *, timeout: float | None = None) -> Event:
        return self._wait(self._client.wait_group(group), timeout)

    def wait_all(self, *, timeout: float | None = None, **tests: Unpack[Filter]) -> list[Event]:
        return self._wait(self._client.wait_all(**tests), timeout)

    def wait(self, id: str, *, timeout: float | None = None) -> Event:
        return self.wait_many([id], timeout=timeout)[0]

    def wait_many(self, ids: Iterable[str], *, timeout: float | None = None) -> list[Event]:
        """Raises `NoAnswerError` if they have not all ended within `timeout` seconds."""
        return self._wait(self._client.wait_many(list(ids)), timeout)

    def _each(self, events: AsyncGenerator[Event, None]) -> Iterator[Event]:
        while some := self._call(_take(events, 500)):
            yield from some

    def _wait(self, call: Coroutine[Any, Any, _Value], timeout: float | None) -> _Value:
        try:
            return self._call(call, timeout)
        except TimeoutError:
            raise NoAnswerError(f"still unfinished after {timeout:g} s") from None

    def _call(self, call: Coroutine[Any, Any, _Value], timeout: float | None = None) -> _Value:
        if self._running is None:
            call.close()
            raise ClientError("the client is not open: use it in a `with` block")
        future = asyncio.run_coroutine_threadsafe(call, self._running[0])
        try:
            return future.result(timeout)
        finally:
            future.cancel()

    def _stop(self) -> None:
        if self._running is not None:
            self._call(_cancel_the_rest())
            (loop, thread), self._running = self._running, None
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    # Last, since from here on `list` names this method.
    def list(self, **tests: Unpack[Filter]) -> Iterator[Event]:
        return self._each(self._client.list(**tests))


async def _take(events: AsyncGenerator[Event, None], count: int) -> list[Event]:
    some: list[Event] = []
    while len(some) < count and (event := await anext(events, None)):
        some.append(event)
    return some


async def _cancel_the_rest() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
