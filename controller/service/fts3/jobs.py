"""What callers can do with jobs while this daemon leads. Each change is stored before it returns."""

import asyncio
from collections import deque
from collections.abc import Callable, Collection
from itertools import islice

from controller.errors import RunError
from controller.service.fts3.book import Book, OpenJob
from controller.service.fts3.dispatch import Dispatch
from controller.service.fts3.records import decode_file, decode_job
from controller.service.fts3.submission import MOST_FILES, Submission
from controller.service.fts3.summaries import LISTED_JOBS, JobSummary, summary
from controller.service.ledger.ledger import Ledger
from controller.service.producers.calls import Calls, UnavailableError
from controller.service.producers.listing_proxy import ListingProxy
from controller.service.store.jobs import JobRow, files_of, find_jobs, last_file_number, newest_jobs
from controller.service.store.records import Changes
from controller.service.store.worker import StoreWorker
from controller.service.tasks import together

_CANCELLED = "The job was cancelled"
_FILE_CANCELLED = "The file was cancelled"
_NOT_LEADING = "the daemon has stopped leading"
_JOBS_READ_AT_ONCE = 20
_TIMER_SLACK_SECONDS = 0.01


class DuplicateJobError(RunError):
    pass


class QuotaError(RunError):
    pass


async def read_unfinished(worker: StoreWorker, beat: Callable[[], None]) -> tuple[list[OpenJob], int]:
    """The unfinished jobs, oldest first, and the last number that a file has."""
    rows: list[JobRow] = []
    while page := await worker.call(newest_jobs, worker.store, rows[-1].number if rows else None, True):
        rows += page
    rows.reverse()
    jobs = []
    for start in range(0, len(rows), _JOBS_READ_AT_ONCE):
        page = rows[start : start + _JOBS_READ_AT_ONCE]
        for row, files in zip(page, await worker.call(files_of, worker.store, page), strict=True):
            jobs.append(OpenJob(decode_job(row.job), list(map(decode_file, files)), bool(row.is_restored)))
        beat()
    return jobs, await worker.call(last_file_number, worker.store)


class Jobs:
    """A caller may hang up at any moment, so callers only mark changes, and `run` commits them."""

    def __init__(self, ledger: Ledger, calls: Calls, listings: ListingProxy) -> None:
        self.book = Book(ledger)
        self._recently_ended: deque[JobSummary] = deque(maxlen=LISTED_JOBS)
        self._ledger, self._dispatch = ledger, Dispatch(ledger, self.book, calls, listings)
        self._arriving: set[str] = set()
        self._expiries: dict[str, asyncio.TimerHandle] = {}
        self._awaiting_commit: list[asyncio.Future[None]] = []
        self._in_commit: list[asyncio.Future[None]] = []
        self._commit_wanted, self._has_ended = asyncio.Event(), False

    async def resume(self, unfinished: list[OpenJob], last_number: int) -> None:
        """Once the ledger is loaded, and before anything else changes it."""
        ledger, self.book.last_number = self._ledger, last_number
        for held in unfinished:
            self.book.resume(held)
            if ledger.lease.is_due():
                await ledger.commit(Changes())
        ledger.files.on_added = self.book.note_accepted
        ledger.runs.on_call_off = self.book.call_off
        ledger.before_commit.append(self._join_commit)
        ledger.result_listeners.append(self._after_commit)

    async def run(self) -> None:
        try:
            for held in self.book.by_id.values():
                self._watch_expiry(held)
            await together(
                store=self._store(), dispatch=self._dispatch.run(), sizes=self._dispatch.sizes.run()
            )
        finally:
            self._has_ended = True
            for timer in self._expiries.values():
                timer.cancel()
            for future in (*self._in_commit, *self._awaiting_commit):
                if not future.done():
                    future.set_exception(UnavailableError(_NOT_LEADING))

    async def submit(self, submission: Submission) -> None:
        """Raises `DuplicateJobError`, `QuotaError`, `UnavailableError` and `StoreError`."""
        job_id, worker = submission.job.id, self._ledger.worker
        if job_id in self._arriving:
            raise UnavailableError(f"another call is just submitting the job {job_id}")
        self._arriving.add(job_id)
        try:
            # Asked first, because a job leaves the book only once the store has it.
            is_unfinished = job_id in self.book.by_id
            stored = await worker.call(find_jobs, worker.store, [job_id])
            if is_unfinished or stored:
                await self._stored()
                raise DuplicateJobError(f"the job {job_id} has been submitted before")
            await self._room_in_commit()
            self._check_quota(submission)
            self._watch_expiry(self.book.add(submission))
        finally:
            self._arriving.remove(job_id)
        await self._stored()

    async def cancel(self, job_id: str, file_ids: Collection[int] | None = None) -> None:
        """Files that are being put in place go on, and end as they would have."""
        await self._room_in_commit()
        files = []
        if held := self.book.by_id.get(job_id):
            files = [f for f in held.files if (f.is_open if file_ids is None else f.number in file_ids)]
            # The spare sources first, as a job whose last open file has ended no longer changes.
            for file in sorted(files, key=lambda file: file.is_open):
                self.book.cancel(held, file, _CANCELLED if file_ids is None else _FILE_CANCELLED)
        await self._stored()
        if held:
            await self._dispatch.follow_up(held.job.producer, files)
            await self._stored()

    async def set_priority(self, job_id: str, priority: int) -> None:
        if (held := self.book.by_id.get(job_id)) and held.open_files:
            self.book.set_priority(held, priority)
        await self._stored()

    def summaries(self) -> list[JobSummary]:
        """The oldest unfinished jobs, and then those that ended last."""
        unfinished = (summary(held) for held in self.book.by_id.values() if held.open_files)
        return [*islice(unfinished, LISTED_JOBS), *self._recently_ended]

    def _check_quota(self, submission: Submission) -> None:
        ledger, producer = self._ledger, submission.job.producer
        sizes = [file.stated_size or 1 for file in submission.files if file.is_open]
        files, size_bytes = self.book.waiting_files[producer], self.book.waiting_bytes[producer]
        if full := ledger.quotas.refusal(
            ledger.config, producer, files + len(sizes), size_bytes + sum(sizes)
        ):
            raise QuotaError(full[1])

    def _watch_expiry(self, held: OpenJob) -> None:
        if held.job.expires is not None:
            seconds = held.job.expires - self._ledger.timeline.now() + _TIMER_SLACK_SECONDS
            timer = asyncio.get_running_loop().call_later(seconds, self._dispatch.attend_all, held)
            self._expiries[held.job.id] = timer

    async def _room_in_commit(self) -> None:
        """A tick may have to wait for a commit, so a crowd of callers does not go into one."""
        while self.book.unstored_files >= MOST_FILES:
            await self._stored()
        if self._has_ended:
            raise UnavailableError(_NOT_LEADING)

    async def _stored(self) -> None:
        if self._has_ended:
            raise UnavailableError(_NOT_LEADING)
        self._awaiting_commit.append(future := asyncio.get_running_loop().create_future())
        self._commit_wanted.set()
        await future

    async def _store(self) -> None:
        while await self._commit_wanted.wait():
            async with self._ledger.lock:
                self._commit_wanted.clear()
                if self._awaiting_commit:
                    await self._ledger.commit(Changes())

    def _join_commit(self, changes: Changes) -> None:
        self.book.join_commit(changes)
        self._in_commit, self._awaiting_commit = self._awaiting_commit, []

    def _after_commit(self, _: object) -> None:
        for held in self.book.forget_ended():
            self._recently_ended.appendleft(summary(held))
            if timer := self._expiries.pop(held.job.id, None):
                timer.cancel()
        for future in self._in_commit:
            if not future.done():
                future.set_result(None)
        self._in_commit = []
