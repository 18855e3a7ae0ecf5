"""Jobs and files as FTS3's clients read them. They come from the store, so none is reported unless stored."""

import asyncio
import functools
import re
import time
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

from controller.service.fts3.records import Echo, Job, JobFile, decode_echoes, decode_file, decode_job
from controller.service.store.jobs import find_jobs, newest_jobs, whole_jobs
from controller.service.store.worker import StoreWorker

Report: TypeAlias = dict[str, Any]
WholeJob: TypeAlias = tuple[Job, list[Report]]

_JOB_ID = re.compile(r"[0-9a-f-]{36}")


class Reports:
    """Each call raises `StoreError`. However many poll, a commit waits for the reading of only one."""

    def __init__(self, worker: StoreWorker) -> None:
        self._worker, self._turn = worker, asyncio.Lock()

    async def jobs(self, ids: Collection[str]) -> dict[str, Job]:
        """Those that are remembered."""
        async with self._turn:
            rows = await self._worker.call(
                find_jobs, self._worker.store, list(filter(_JOB_ID.fullmatch, ids))
            )
        return {job_id: decode_job(row.job) for job_id, row in rows.items()}

    async def with_files(self, job_id: str, fields: Sequence[str]) -> WholeJob | None:
        """For an id that `jobs` has found."""
        return await anext(self.each_with_files([job_id], fields))

    async def each_with_files(self, ids: list[str], fields: Sequence[str]) -> AsyncIterator[WholeJob | None]:
        readers = [(name, FILE_FIELDS[name]) for name in fields]
        while ids:
            async with self._turn:
                page = await self._worker.call(whole_jobs, self._worker.store, ids)
            ids = ids[len(page) :]
            for found in page:
                if found is None:
                    yield None
                    continue
                row, files, echoes = found
                pairs = zip(map(decode_file, files), decode_echoes(echoes), strict=True)
                yield decode_job(row.job), [{name: read(*pair) for name, read in readers} for pair in pairs]

    async def newest(self, only_unfinished: bool) -> AsyncIterator[Job]:
        before, worker = None, self._worker
        while True:
            async with self._turn:
                rows = await worker.call(newest_jobs, worker.store, before, only_unfinished)
            if not rows:
                return
            for row in rows:
                yield decode_job(row.job)
            before = rows[-1].number


def job_report(job: Job, http_status: str = "200 Ok") -> Report:
    """Rucio knows success only in that spelling."""
    return {
        "job_id": job.id,
        "job_state": job.state,
        "job_type": "R" if job.has_fallbacks else "N",
        "user_dn": job.producer,
        "vo_name": job.producer,
        "reason": job.reason,
        "priority": job.priority,
        "submit_time": utc(job.submitted),
        "job_finished": utc(job.ended),
        "source_se": job.source_se,
        "dest_se": job.dest_se,
        "overwrite_flag": job.overwrite,
        "retry": job.retries,
        "job_metadata": job.metadata,
        "http_status": http_status,
        "http_message": None,
    }


def utc(seconds: float | None) -> str | None:
    """Clients cannot read a fraction or a zone."""
    return None if seconds is None else _whole_second(int(seconds))


@functools.lru_cache(256)
def _whole_second(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))


def _duration(file: JobFile) -> float | None:
    return None if file.started is None or file.ended is None else round(file.ended - file.started, 3)


FILE_FIELDS: Mapping[str, Callable[[JobFile, Echo], object]] = {
    "file_id": lambda file, _: file.number,
    "file_state": lambda file, _: file.state,
    "source_surl": lambda _, echo: echo.source,
    "dest_surl": lambda _, echo: echo.destination,
    "reason": lambda file, _: file.reason,
    "recoverable": lambda file, _: file.recoverable,
    "retry": lambda file, _: file.retries,
    "filesize": lambda file, _: file.size,
    "user_filesize": lambda file, _: file.stated_size,
    "checksum": lambda _, echo: echo.checksum,
    "activity": lambda _, echo: echo.activity,
    "file_metadata": lambda _, echo: echo.metadata,
    "start_time": lambda file, _: utc(file.started),
    "finish_time": lambda file, _: utc(file.ended),
    "tx_duration": lambda file, _: _duration(file),
    "staging_start": lambda *_: None,
    "staging_finished": lambda *_: None,
}
