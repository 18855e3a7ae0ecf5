"""The unfinished jobs, and how their files follow their transfers. No I/O.

Every change goes into the ledger's next commit. So a file gets its transfer in the commit that accepts that
transfer, and ends in the commit that ends it, and no crash can come between the two.
"""

import secrets
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from controller.protocol.files import FileCopy
from controller.protocol.requests import Submit
from controller.service.fts3.destinations import Destinations
from controller.service.fts3.failures import judge
from controller.service.fts3.records import (
    USUAL_PRIORITY,
    FileState,
    Job,
    JobFile,
    encode,
    verdict,
)
from controller.service.fts3.submission import Submission
from controller.service.ledger.files import Whereabouts
from controller.service.ledger.ledger import Ledger
from controller.service.store.jobs import JobChanges, JobRow
from controller.service.store.records import Changes, Result, transfer_key

CANCELLED = "The transfer was cancelled"


@dataclass(slots=True)
class OpenJob:
    job: Job
    files: list[JobFile]
    is_restored: bool = False
    open_files: int = 0
    ended: float | None = None
    """On the timeline, less the downtime."""

    @property
    def number(self) -> int:
        return self.files[0].number


class Book:
    def __init__(self, ledger: Ledger) -> None:
        self.by_id: dict[str, OpenJob] = {}
        """A job stays until its end is stored."""
        self.last_number = 0
        self.waiting_files, self.waiting_bytes = Counter[str](), Counter[str]()
        """By producer: the open files that have no transfer, and so are unknown to the ledger's quotas."""
        self.on_due: Callable[[JobFile], None] = lambda _: None
        """Hears of each file for which there may be something to do."""
        self.on_job_due: Callable[[OpenJob], None] = lambda _: None
        self._ledger = ledger
        self._by_number: dict[int, OpenJob] = {}
        self._by_key: dict[str, JobFile] = {}
        self._offers: dict[int, Submit] = {}
        self._unstarted: dict[int, JobFile] = {}
        """By the arrivals of their transfers."""
        self._destinations = Destinations()
        self._changed_files: dict[int, JobFile] = {}
        self._changed_jobs: dict[int, OpenJob] = {}
        self._echoes: list[tuple[int, bytes]] = []
        self._ending: list[OpenJob] = []

    @property
    def unstored_files(self) -> int:
        return len(self._changed_files)

    def job_of(self, file: JobFile) -> OpenJob:
        """Of a file that is open."""
        return self._by_number[file.job]

    def add(self, submission: Submission) -> OpenJob:
        job, files, echoes = submission
        job.submitted = self._unix_time()
        if job.queue_seconds is not None:
            job.expires = self._ledger.timeline.now() + job.queue_seconds
        first = self.last_number + 1
        for number, file in enumerate(files, first):
            file.number, file.job, file.size = number, first, file.stated_size
            self._changed_files[number] = file
        self.last_number += len(files)
        self._echoes.append((first, encode(echoes)))
        self._changed_jobs[first] = held = OpenJob(job, files)
        self.resume(held)
        return held

    def resume(self, held: OpenJob) -> None:
        """Oldest first."""
        self.by_id[held.job.id] = self._by_number[held.number] = held
        for file in held.files:
            if (file.is_open or file.state == "NOT_USED") and not file.is_overtaken:
                self._destinations.add(file)
            if not file.is_open:
                continue
            held.open_files += 1
            if file.transfer is None:
                self._count_waiting(file, 1)
            else:
                self._by_key[transfer_key(held.job.producer, file.transfer)] = file
                if file.state == "SUBMITTED":
                    self._unstarted[file.arrival] = file
            self.on_due(file)

    def offer(self, file: JobFile) -> Submit:
        """The request for a file's next transfer. It counts for as long as the file can still use it."""
        self._withdraw(file)
        held = self.job_of(file)
        job, file.priority = held.job, held.job.priority
        # A copy of the store cannot know what has been written to the destination since it was made.
        overwrite = (job.overwrite or (job.overwrite_on_retry and file.retries > 0)) and not held.is_restored
        self._offers[file.number] = submit = Submit(
            # Nobody can foresee it, so no other request, past or future, has this id.
            f"fts3-{file.number}-{secrets.token_hex(6)}",
            file.src,
            file.dst,
            file.size or 0,
            self.weight(job),
            src_path=file.src_path,
            dst_path=file.dst_path,
            checksum=file.checksum,
            overwrite=overwrite,
            group=job.id,
        )
        self._by_key[transfer_key(job.producer, submit.id)] = file
        return submit

    def is_offered(self, file: JobFile, submit: Submit) -> bool:
        return self._offers.get(file.number) is submit

    def weight(self, job: Job) -> float:
        weight, limit = 2.0 ** (job.priority - USUAL_PRIORITY), self._ledger.config.producer(job.producer)
        return min(weight, limit.max_weight or weight)

    def set_priority(self, held: OpenJob, priority: int) -> None:
        held.job.priority = priority
        self._changed_jobs[held.number] = held
        self.on_job_due(held)

    def note_priority(self, file: JobFile, priority: int) -> None:
        if file.is_open:
            file.priority, self._changed_files[file.number] = priority, file

    def cancel(self, held: OpenJob, file: JobFile, reason: str) -> None:
        """A file that has a transfer ends with that, and may still finish."""
        if file.transfer is not None:
            file.stop, self._changed_files[file.number] = file.stop or reason, file
            self.on_due(file)
        elif file.is_open:
            self.end_waiting(file, "CANCELED", reason)
        elif file.state == "NOT_USED" and held.open_files:
            self._close(file, "CANCELED", reason)

    def call_off(self, producers: Container[str], group: str | None) -> None:
        """A cancel of a whole group, or of everything, is also meant for the files that have no transfer."""
        named = self.by_id.values() if group is None else filter(None, [self.by_id.get(group)])
        for held in named:
            if held.open_files and held.job.producer in producers:
                held.job.is_called_off, self._changed_jobs[held.number] = True, held
                self.on_job_due(held)

    def end_waiting(self, file: JobFile, state: FileState, reason: str, recoverable: bool = True) -> None:
        """For an open file that has no transfer."""
        self._withdraw(file)
        self._count_waiting(file, -1)
        file.recoverable = recoverable
        self._end(file, state, reason)

    def note_accepted(self, key: str, copy: FileCopy, where: Whereabouts) -> None:
        """Of every file transfer, at the moment when it is decided."""
        if own := self._by_key.get(key):
            own.transfer, own.arrival = self._offers.pop(own.number).id, where.arrival
            self._unstarted[own.arrival] = self._changed_files[own.number] = own
            self._count_waiting(own, -1)
            if own.priority != self.job_of(own).job.priority:
                self.on_due(own)
        for file in self._destinations.take_overtaken(where.dst, copy.dst_path, own):
            file.is_overtaken, self._changed_files[file.number] = True, file
            self._withdraw(file)
            self.on_due(file)

    def join_commit(self, changes: Changes) -> None:
        """Follow what the commit does to transfers, and add to it all that has changed here."""
        if self._unstarted:
            for arrival, remaining_bytes, _ in changes.progress:
                if (file := self._unstarted.get(arrival)) and remaining_bytes < (file.size or 1):
                    self._start(file, self._unix_time() - float(self._ledger.config.network.tick_seconds))
        for result in changes.results if self._by_key else ():
            if file := self._by_key.pop(result.key, None):
                self._follow(file, result)
        if self._changed_files or self._changed_jobs:
            jobs = list(self._changed_jobs.values())
            files = [(number, encode(file)) for number, file in self._changed_files.items()]
            changes.jobs = JobChanges(list(map(_row, jobs)), files, self._echoes)
            self._ending = [held for held in jobs if not held.open_files]
            self._changed_files, self._changed_jobs, self._echoes = {}, {}, []

    def forget_ended(self) -> Sequence[OpenJob]:
        """After a commit. Return the jobs whose end it has stored."""
        ended, self._ending = self._ending, []
        for held in ended:
            del self.by_id[held.job.id], self._by_number[held.number]
        return ended

    def _start(self, file: JobFile, at: float) -> None:
        held = self.job_of(file)
        del self._unstarted[file.arrival]
        file.state, file.started = "ACTIVE", max(at, held.job.submitted)
        self._changed_files[file.number] = file
        if held.job.state == "SUBMITTED":
            held.job.state, self._changed_jobs[held.number] = "ACTIVE", held

    def _follow(self, file: JobFile, result: Result) -> None:
        job, is_cancelled = self.job_of(file).job, result.remaining_bytes and not result.failure
        if file.state == "SUBMITTED" and not is_cancelled:
            tick_seconds = float(self._ledger.config.network.tick_seconds)
            self._start(file, max(result.release, result.completion - tick_seconds))
        self._unstarted.pop(file.arrival, None)
        file.transfer, file.arrival = None, 0
        if is_cancelled:
            self._end(file, "CANCELED", file.stop or CANCELLED)
        elif result.failure is None:
            self._end(file, "FINISHED", "")
        else:
            file.reason, file.recoverable = judge(file, result.failure)
            if file.recoverable and file.retries < job.retries and not file.stop:
                file.state, file.size, file.retries = "SUBMITTED", file.stated_size, file.retries + 1
                file.not_before = self._ledger.timeline.now() + job.retry_seconds
                self._wait(file)
            else:
                self._end(file, "FAILED", file.reason)

    def _end(self, file: JobFile, state: FileState, reason: str) -> None:
        held = self.job_of(file)
        self._close(file, state, reason)
        others = held.files[file.number - held.number + 1 : file.number - held.number + 1 + file.fallbacks]
        spare = [each for each in others if each.state == "NOT_USED"]
        if spare and state == "FAILED" and not file.stop:
            spare[0].state = "SUBMITTED"
            self._wait(spare[0])
            return
        held.open_files -= 1
        if not held.open_files:
            held.job.state, held.job.reason = verdict(held.files)
            held.job.ended, held.ended = file.ended, self._ledger.timeline.now() - self._ledger.marks.downtime
            self._changed_jobs[held.number] = held
            for each in held.files if held.job.has_fallbacks else ():
                self._destinations.discard(each)

    def _close(self, file: JobFile, state: FileState, reason: str) -> None:
        file.state, file.reason, file.ended = state, reason, self._unix_time()
        self._changed_files[file.number] = file
        self._destinations.discard(file)

    def _wait(self, file: JobFile) -> None:
        self._changed_files[file.number] = file
        self._count_waiting(file, 1)
        self.on_due(file)

    def _withdraw(self, file: JobFile) -> None:
        """The request may be waiting for its turn. As a dry run, it can no longer become a transfer."""
        if submit := self._offers.pop(file.number, None):
            submit.dry_run = True
            del self._by_key[transfer_key(self.job_of(file).job.producer, submit.id)]

    def _count_waiting(self, file: JobFile, sign: int) -> None:
        producer = self.job_of(file).job.producer
        self.waiting_files[producer] += sign
        self.waiting_bytes[producer] += sign * (file.stated_size or 1)

    def _unix_time(self) -> float:
        return self._ledger.timeline.now() + self._ledger.timeline.skew


def _row(held: OpenJob) -> JobRow:
    job = held.job
    return JobRow(held.number, job.id, len(held.files), held.ended, int(held.is_restored), encode(job))
