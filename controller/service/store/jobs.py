"""The tables of FTS3's jobs. What is inside a row is their own business. Every call blocks.

A job has the number of its first file, and its files are numbered in a row.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from controller.service.store.database import Database

_PRUNED_FILES = 5000
_PAGE_JOBS = 500
_READ_FILES, _ECHO_BYTES_LIKE_A_FILE = 2000, 2000


class JobRow(NamedTuple):
    number: int
    id: str
    files: int
    ended: float | None
    """On the timeline, less the downtime."""
    is_restored: int
    """It was unfinished when the store was copied."""
    job: bytes


@dataclass
class JobChanges:
    jobs: list[JobRow] = field(default_factory=list)
    files: list[tuple[int, bytes]] = field(default_factory=list)
    echoes: list[tuple[int, bytes]] = field(default_factory=list)
    """For each new job, what its caller wants back with every poll."""


def write_jobs(database: Database, changes: JobChanges) -> None:
    """Inside a transaction."""
    for table, rows in (("lightloom_jobs", changes.jobs), ("lightloom_job_files", changes.files)):
        if rows:
            database.delete(table, [row[0] for row in rows], "number")
            database.insert(table, rows)
    if changes.echoes:
        database.insert("lightloom_job_echoes", changes.echoes)


def prune_jobs(database: Database, before: float) -> bool:
    """Delete some of those that ended before this time. True if more may be left."""
    oldest = "SELECT number, files FROM lightloom_jobs WHERE ended < ? ORDER BY ended LIMIT ?"
    jobs, files = [], list[int]()
    for number, count in database.rows(oldest, [before, _PAGE_JOBS]):
        if len(files) < _PRUNED_FILES:
            jobs.append(number)
            files += range(number, number + count)
    if jobs:
        database.delete("lightloom_jobs", jobs, "number")
        database.delete("lightloom_job_echoes", jobs, "number")
        database.delete("lightloom_job_files", files, "number")
    return len(jobs) == _PAGE_JOBS or len(files) >= _PRUNED_FILES


def last_file_number(database: Database) -> int:
    return int(database.rows("SELECT coalesce(max(number), 0) FROM lightloom_job_files")[0][0])


def find_jobs(database: Database, ids: list[str]) -> dict[str, JobRow]:
    statement = f"SELECT * FROM lightloom_jobs WHERE id {database.IN_LIST}"
    return {row[1]: JobRow(*row) for row in database.rows(statement, [database.as_list(ids)])}


def newest_jobs(database: Database, before: int | None, only_unfinished: bool) -> list[JobRow]:
    """A page, newest first, of those with a number below `before`."""
    condition = "number < ? AND ended IS NULL" if only_unfinished else "number < ?"
    statement = f"SELECT * FROM lightloom_jobs WHERE {condition} ORDER BY number DESC LIMIT ?"
    return [JobRow(*row) for row in database.rows(statement, [before or 2**63 - 1, _PAGE_JOBS])]


def files_of(database: Database, jobs: list[JobRow]) -> list[list[bytes]]:
    statement = "SELECT file FROM lightloom_job_files WHERE number >= ? AND number < ? ORDER BY number"
    return [[file for (file,) in database.rows(statement, [j.number, j.number + j.files])] for j in jobs]


def whole_jobs(database: Database, ids: list[str]) -> list[tuple[JobRow, list[bytes], bytes] | None]:
    """The first few, with their files and echoes, as of one moment. None for one that is forgotten."""
    found, files = find_jobs(database, ids := ids[:_PAGE_JOBS]), 0
    jobs: list[tuple[JobRow, list[bytes], bytes] | None] = []
    for job in map(found.get, ids):
        if job is None:
            jobs.append(None)
            continue
        ((echo,),) = database.rows("SELECT echo FROM lightloom_job_echoes WHERE number = ?", [job.number])
        jobs.append((job, files_of(database, [job])[0], echo))
        if (files := files + job.files + len(echo) // _ECHO_BYTES_LIKE_A_FILE) >= _READ_FILES:
            break
    return jobs
