"""Turns what the jobs need into requests, which are decided like any others of their producers."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence

from controller.protocol.messages import Event
from controller.protocol.requests import Cancel, Reweight, Submit
from controller.service.fts3.book import CANCELLED, Book, OpenJob
from controller.service.fts3.failures import reason_of
from controller.service.fts3.records import JobFile
from controller.service.fts3.sizes import Sizes
from controller.service.ledger.ledger import Ledger
from controller.service.producers.calls import Calls, UnavailableError
from controller.service.producers.listing_proxy import ListingProxy
from controller.service.store.records import Changes

_FILES_AT_ONCE = 250
_PAUSE_SECONDS = 1.0
_EXPIRED = reason_of("expired", "it had not started within the job's max_time_in_queue")
_OVERTAKEN = reason_of("superseded", "a later request writes to the same destination")


class _Turns:
    """Files in order, each at most once. Producers take turns."""

    def __init__(self) -> None:
        self._lines: OrderedDict[str, OrderedDict[int, JobFile]] = OrderedDict()

    def add(self, producer: str, file: JobFile) -> None:
        if producer not in self._lines:
            self._lines[producer] = OrderedDict()
        self._lines[producer][file.number] = file

    def take(self, passing_over: Sequence[str] = ()) -> tuple[str, list[JobFile]] | None:
        if (producer := next((each for each in self._lines if each not in passing_over), None)) is None:
            return None
        line = self._lines.pop(producer)
        files = [line.popitem(last=False)[1] for _ in range(min(len(line), _FILES_AT_ONCE))]
        if line:
            self._lines[producer] = line
        return producer, [file for file in files if file.is_open]


class Dispatch:
    """It decides from a file's state alone, so a restart needs no steps of its own."""

    def __init__(self, ledger: Ledger, book: Book, calls: Calls, listings: ListingProxy) -> None:
        self._ledger, self._book, self._calls = ledger, book, calls
        self._due, self._ready = _Turns(), _Turns()
        self._due_jobs: OrderedDict[int, OpenJob] = OrderedDict()
        self._full: list[str] = []
        """The producers whose quota has just refused a file."""
        self._news = asyncio.Event()
        self.sizes = Sizes(listings, self.attend)
        book.on_due, book.on_job_due = self.attend, self.attend_all

    def attend(self, file: JobFile) -> None:
        if file.is_open:
            self._due.add(self._book.job_of(file).job.producer, file)
            self._news.set()

    def attend_all(self, held: OpenJob) -> None:
        self._due_jobs[held.number] = held
        self._news.set()

    async def run(self) -> None:
        while await self._news.wait():
            self._news.clear()
            if self._due_jobs:
                for file in self._due_jobs.popitem(last=False)[1].files:
                    self.attend(file)
                self._news.set()
            if due := self._due.take():
                self._sort(due[1])
                await self.follow_up(*due)
            if ready := self._ready.take(self._full):
                await self._submit(*ready)
            if self._book.unstored_files >= (_FILES_AT_ONCE if due or ready else 1):
                async with self._ledger.lock:
                    await self._ledger.commit(Changes())
            if due or ready:
                self._news.set()
            await asyncio.sleep(0)

    async def follow_up(self, producer: str, files: Sequence[JobFile]) -> None:
        """Cancel or reweight the transfers of those files that need it."""
        asked: list[tuple[JobFile, Cancel | Reweight, int]] = []
        for file in files:
            if file.transfer is not None:
                job = self._book.job_of(file).job
                if file.stop:
                    asked.append((file, Cancel(file.transfer), job.priority))
                elif file.priority != job.priority:
                    asked.append((file, Reweight(file.transfer, self._book.weight(job)), job.priority))
        answers = await self._ask(producer, [request for _, request, _ in asked])
        for (file, request, priority), answer in zip(asked, answers, strict=True):
            # Any other rejection means that the transfer has ended, or is being put in place.
            if answer.code in ("unavailable", "internal"):
                asyncio.get_running_loop().call_later(_PAUSE_SECONDS, self.attend, file)
            elif answer.event == "reweighted" and file.transfer == request.id:
                self._book.note_priority(file, priority)
                self.attend(file)

    def _sort(self, files: Sequence[JobFile]) -> None:
        book, now = self._book, self._ledger.timeline.now()
        for file in files:
            held = book.job_of(file)
            if held.job.is_called_off and not file.stop:
                book.cancel(held, file, CANCELLED)
            elif file.state == "SUBMITTED" and not file.stop and (held.job.expires or now + 1) <= now:
                book.cancel(held, file, _EXPIRED)
            elif file.transfer is not None:
                continue
            elif file.is_overtaken:
                book.end_waiting(file, "FAILED", _OVERTAKEN, recoverable=False)
            elif file.not_before > now:
                asyncio.get_running_loop().call_later(file.not_before - now, self.attend, file)
            elif file.size is None and {file.src, file.dst} <= self._ledger.config.nodes.keys():
                self.sizes.find_out(file)
            else:
                self._ready.add(held.job.producer, file)

    async def _submit(self, producer: str, files: Sequence[JobFile]) -> None:
        now = self._ledger.timeline.now()
        files = [
            file
            for file in files
            if file.transfer is None and not file.is_overtaken and file.not_before <= now
            if not self._book.job_of(file).job.is_called_off
        ]
        submits = list(map(self._book.offer, files))
        for file, submit, answer in zip(files, submits, await self._ask(producer, submits), strict=True):
            if answer.event == "rejected" and self._book.is_offered(file, submit):
                self._take_rejection(producer, file, submit, answer)

    def _take_rejection(self, producer: str, file: JobFile, submit: Submit, answer: Event) -> None:
        most_bytes = self._ledger.config.producer(producer).max_backlog_bytes
        can_ever_fit = most_bytes is None or submit.size <= most_bytes
        if answer.code == "unavailable" or (answer.code == "backlog_full" and can_ever_fit):
            self._ready.add(producer, file)
            if producer not in self._full:
                self._full.append(producer)
                asyncio.get_running_loop().call_later(_PAUSE_SECONDS, self._try_again, producer)
        else:
            self._book.end_waiting(file, "FAILED", reason_of(str(answer.code), str(answer.message)), False)

    def _try_again(self, producer: str) -> None:
        self._full.remove(producer)
        self._news.set()

    async def _ask(self, producer: str, requests: Sequence[Submit | Cancel | Reweight]) -> list[Event]:
        try:
            return await self._calls.ask(producer, requests) if requests else []
        except UnavailableError:
            return [Event("rejected", request.id, code="unavailable") for request in requests]
