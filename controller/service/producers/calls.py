"""Requests whose sender waits for the answers, as over HTTP. Callers take turns, and share commits."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from controller.errors import RunError
from controller.protocol.messages import Event
from controller.protocol.requests import Request
from controller.service.ledger.ledger import Ledger
from controller.service.producers.news import News
from controller.service.requests.processor import GROUP_BYTES, GROUP_REQUESTS, Item, Processor, work_bytes
from controller.service.status.statuses import Statuses

_ANSWER_SECONDS = 30.0
_PAGE_BYTES = 2**20


class UnavailableError(RunError):
    """No decision: the requests may or may not have been stored, and can be sent again."""


@dataclass
class _Call:
    producer: str
    message: bytes | Sequence[Request]
    answered: asyncio.Future[list[Event]]
    unanswered: list[Item] = field(default_factory=list)
    answers: list[Event] = field(default_factory=list)


class Calls:
    """It outlives each ledger, so a call that another's request interrupted still gets its answer."""

    def __init__(self, processor: Processor, news: News) -> None:
        self._processor, self._news = processor, news
        self._lines: OrderedDict[str, deque[_Call]] = OrderedDict()
        self._in_hand: list[_Call] = []
        self._arrived = asyncio.Event()
        self._closed: str | None = None

    async def ask(self, producer: str, message: bytes | Sequence[Request]) -> list[Event]:
        """Return the answers, in order, once they are committed. Raises `UnavailableError`.

        The message is a payload as it would come over MQTT, or requests that `check_request` has passed.
        """
        if self._closed:
            raise UnavailableError(self._closed)
        call = _Call(producer, message, asyncio.get_running_loop().create_future())
        self._lines.setdefault(producer, deque()).append(call)
        self._arrived.set()
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                return await call.answered
        except TimeoutError:
            raise UnavailableError(f"no decision came within {_ANSWER_SECONDS:g} s") from None
        finally:
            call.message = b""

    def close(self, cause: str) -> None:
        """Turn everybody away, until `serve` is called again."""
        self._closed = cause
        for call in [*self._in_hand, *(call for line in self._lines.values() for call in line)]:
            if not call.answered.done():
                call.answered.set_exception(UnavailableError(cause))
        self._in_hand.clear()
        self._lines.clear()

    async def serve(self, ledger: Ledger, statuses: Statuses) -> None:
        self._closed = None
        while True:
            # Whoever has given up may go on to other requests, which these must not overtake.
            self._in_hand = [call for call in self._in_hand if not call.answered.done()]
            if not self._in_hand:
                await self._take_group()
                continue
            items = [item for call in self._in_hand for item in call.unanswered]
            outcome = await self._processor.commit(ledger, statuses, items, lambda _: _PAGE_BYTES)
            self._processor.count_rejections(outcome.answers)
            self._news.spread(outcome, answered_on_bus=False)
            events, counts = (event for _, _, event in outcome.answers), iter(outcome.answer_counts)
            for call in self._in_hand:
                own = list(islice(counts, len(call.unanswered)))
                call.answers += islice(events, sum(own))
                del call.unanswered[: len(own)]
                _finish_if_answered(call)

    async def _take_group(self) -> None:
        # Under a flood nothing below has to wait, and the rest of the daemon must still get its turn.
        await asyncio.sleep(0)
        while not self._lines:
            self._arrived.clear()
            await self._arrived.wait()
        self._processor.pardon_old()
        requests = size_bytes = 0
        while self._lines and requests < GROUP_REQUESTS and size_bytes < GROUP_BYTES:
            producer, line = self._lines.popitem(last=False)
            call = line.popleft()
            if line:
                self._lines[producer] = line
            if isinstance(call.message, bytes):
                if call.answered.done():
                    continue
                call.unanswered = self._processor.decode(producer, call.message)
                size_bytes += len(call.message)
            else:
                call.unanswered = self._processor.gather(producer, True, call.message)
            requests += len(call.unanswered)
            size_bytes += work_bytes(call.unanswered)
            self._in_hand.append(call)
            _finish_if_answered(call)


def _finish_if_answered(call: _Call) -> None:
    if not call.unanswered and not call.answered.done():
        call.answered.set_result(call.answers)
