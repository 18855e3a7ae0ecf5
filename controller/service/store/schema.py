"""The store's format, as the steps that lead to it.

A released step never changes: add another, and a fixture of the new format. A statement must suit both
databases, unless it is wrapped in `Only`.
A tick only appends to `results` and updates the small `progress`, so its cost does not follow the backlog.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

Dialect: TypeAlias = Literal["sqlite", "postgres"]

_ROW_ID = {"sqlite": "INTEGER", "postgres": "BIGINT"}
_BYTES = {"sqlite": "BLOB", "postgres": "BYTEA"}


class Only(NamedTuple):
    """A statement for one of the databases. Both must end up with the same columns, in the same order."""

    dialect: Dialect
    sql: str


MIGRATIONS: list[tuple[str | Only, ...]] = [
    (
        """CREATE TABLE lightloom_meta (
            version INTEGER NOT NULL, epoch BIGINT NOT NULL, tick BIGINT NOT NULL,
            clock DOUBLE PRECISION NOT NULL, skew DOUBLE PRECISION NOT NULL,
            last_arrival BIGINT NOT NULL, last_position BIGINT NOT NULL, announced BIGINT NOT NULL,
            downtime DOUBLE PRECISION NOT NULL)""",
        "INSERT INTO lightloom_meta VALUES (0, 0, 0, 0, 0, 0, 0, 0, 0)",
        """CREATE TABLE lightloom_transfers (
            arrival {row_id} PRIMARY KEY, key TEXT NOT NULL UNIQUE, src TEXT NOT NULL, dst TEXT NOT NULL,
            size_bytes BIGINT NOT NULL, weight DOUBLE PRECISION NOT NULL, release DOUBLE PRECISION NOT NULL,
            asked_release DOUBLE PRECISION, as_json INTEGER NOT NULL)""",
        """CREATE TABLE lightloom_progress (
            arrival {row_id} PRIMARY KEY, remaining_bytes BIGINT NOT NULL,
            weight DOUBLE PRECISION NOT NULL)""",
        """CREATE TABLE lightloom_results (
            position {row_id} PRIMARY KEY, arrival BIGINT NOT NULL UNIQUE, ended DOUBLE PRECISION NOT NULL,
            remaining_bytes BIGINT NOT NULL, weight DOUBLE PRECISION NOT NULL, tick BIGINT NOT NULL,
            release DOUBLE PRECISION NOT NULL, completion DOUBLE PRECISION NOT NULL,
            flow_time DOUBLE PRECISION NOT NULL)""",
    ),
    (
        # Without a key, a table that is published for logical replication refuses every update. So this comes
        # first. An administrator may already have added one.
        Only(
            "postgres",
            """DO $$ BEGIN
                IF NOT EXISTS (
                    SELECT FROM pg_index WHERE indisprimary AND indrelid = 'lightloom_meta'::regclass
                ) THEN ALTER TABLE lightloom_meta ADD PRIMARY KEY (version);
                END IF;
            END $$""",
        ),
        # Paths and causes are bytes, so that a database of any encoding holds any file's name.
        """CREATE TABLE lightloom_files (
            arrival {row_id} PRIMARY KEY, src_path {bytes} NOT NULL, dst_path {bytes} NOT NULL,
            size_bytes BIGINT NOT NULL, checksum TEXT, overwrite INTEGER NOT NULL)""",
        """CREATE TABLE lightloom_failures (
            arrival {row_id} PRIMARY KEY, code TEXT NOT NULL, message {bytes} NOT NULL)""",
        """CREATE TABLE lightloom_groups (
            number {row_id} PRIMARY KEY, key TEXT NOT NULL UNIQUE, unfinished BIGINT NOT NULL,
            completed BIGINT NOT NULL, cancelled BIGINT NOT NULL, failed BIGINT NOT NULL,
            size_bytes DOUBLE PRECISION NOT NULL, undelivered_bytes DOUBLE PRECISION NOT NULL,
            release DOUBLE PRECISION NOT NULL, opened DOUBLE PRECISION NOT NULL,
            completion DOUBLE PRECISION NOT NULL)""",
        """CREATE TABLE lightloom_terms (
            arrival {row_id} PRIMARY KEY, group_number BIGINT,
            deadline DOUBLE PRECISION, asked_deadline DOUBLE PRECISION)""",
        "CREATE INDEX lightloom_members ON lightloom_terms (group_number, arrival)",
        "CREATE TABLE lightloom_paused (arrival {row_id} PRIMARY KEY)",
        "CREATE TABLE lightloom_journal (number {row_id} PRIMARY KEY, entry {bytes} NOT NULL)",
    ),
    (
        # JSON of the fields of a file transfer that have no column.
        "ALTER TABLE lightloom_files ADD COLUMN options TEXT",
        """CREATE TABLE lightloom_permits (
            arrival {row_id} PRIMARY KEY, seal {bytes} NOT NULL, root {bytes} NOT NULL)""",
        """CREATE TABLE lightloom_eras (
            first_arrival {row_id} PRIMARY KEY, serial_offset BIGINT NOT NULL, backed_up DOUBLE PRECISION)""",
        # Movers know the transfers of earlier formats by their arrivals.
        "INSERT INTO lightloom_eras VALUES (1, 0, NULL)",
        "CREATE TABLE lightloom_leader (number {row_id} PRIMARY KEY, api_url TEXT NOT NULL)",
        # JSON of the names in `depends_on`, and of the numbers of the gates at which the transfer waited.
        """CREATE TABLE lightloom_dependants (
            arrival {row_id} PRIMARY KEY, names TEXT NOT NULL, gates TEXT NOT NULL)""",
        """CREATE TABLE lightloom_gates (
            number {row_id} PRIMARY KEY, key {bytes} NOT NULL, is_group INTEGER NOT NULL,
            settled DOUBLE PRECISION, failure {bytes})""",
        """CREATE TABLE lightloom_jobs (
            number {row_id} PRIMARY KEY, id TEXT NOT NULL UNIQUE, files BIGINT NOT NULL,
            ended DOUBLE PRECISION, is_restored INTEGER NOT NULL, job {bytes} NOT NULL)""",
        "CREATE INDEX lightloom_ended_jobs ON lightloom_jobs (ended) WHERE ended IS NOT NULL",
        "CREATE INDEX lightloom_unfinished_jobs ON lightloom_jobs (number) WHERE ended IS NULL",
        "CREATE TABLE lightloom_job_files (number {row_id} PRIMARY KEY, file {bytes} NOT NULL)",
        "CREATE TABLE lightloom_job_echoes (number {row_id} PRIMARY KEY, echo {bytes} NOT NULL)",
        """CREATE TABLE lightloom_interventions (
            arrival {row_id} PRIMARY KEY, op TEXT NOT NULL, operator {bytes} NOT NULL)""",
        "CREATE TABLE lightloom_drains (number {row_id} PRIMARY KEY, drain {bytes} NOT NULL)",
        """CREATE TABLE lightloom_producers (
            number {row_id} PRIMARY KEY, name TEXT NOT NULL UNIQUE, minute BIGINT NOT NULL,
            completed BIGINT NOT NULL, failed BIGINT NOT NULL, cancelled BIGINT NOT NULL,
            delivered_bytes TEXT NOT NULL, flow_time DOUBLE PRECISION NOT NULL)""",
        """CREATE TABLE lightloom_usage (
            number {row_id} PRIMARY KEY, producer BIGINT NOT NULL, minute BIGINT NOT NULL,
            ends_hour INTEGER NOT NULL, completed BIGINT NOT NULL, failed BIGINT NOT NULL,
            cancelled BIGINT NOT NULL, delivered_bytes TEXT NOT NULL, flow_time DOUBLE PRECISION NOT NULL)""",
        "CREATE INDEX lightloom_usage_of ON lightloom_usage (producer, minute)",
        "CREATE INDEX lightloom_usage_to_thin ON lightloom_usage (minute) WHERE ends_hour = 0",
        # A run's record and a wish for the end of a group are JSON.
        "CREATE TABLE lightloom_runs (number {row_id} PRIMARY KEY, record {bytes} NOT NULL)",
        "CREATE TABLE lightloom_notices (number {row_id} PRIMARY KEY, record {bytes} NOT NULL)",
        "CREATE TABLE lightloom_run_members (arrival {row_id} PRIMARY KEY, run_number BIGINT NOT NULL)",
        """CREATE TABLE lightloom_expiries (
            arrival {row_id} PRIMARY KEY, expires DOUBLE PRECISION NOT NULL,
            asked DOUBLE PRECISION NOT NULL)""",
        "CREATE TABLE lightloom_sequels (arrival {row_id} PRIMARY KEY, sequel TEXT NOT NULL)",
    ),
]

TABLES = {
    "lightloom_meta": 1,
    "lightloom_transfers": 1,
    "lightloom_progress": 1,
    "lightloom_results": 1,
    "lightloom_files": 2,
    "lightloom_failures": 2,
    "lightloom_groups": 2,
    "lightloom_terms": 2,
    "lightloom_paused": 2,
    "lightloom_journal": 2,
    "lightloom_permits": 3,
    "lightloom_eras": 3,
    "lightloom_leader": 3,
    "lightloom_dependants": 3,
    "lightloom_gates": 3,
    "lightloom_jobs": 3,
    "lightloom_job_files": 3,
    "lightloom_job_echoes": 3,
    "lightloom_interventions": 3,
    "lightloom_drains": 3,
    "lightloom_producers": 3,
    "lightloom_usage": 3,
    "lightloom_runs": 3,
    "lightloom_notices": 3,
    "lightloom_run_members": 3,
    "lightloom_expiries": 3,
    "lightloom_sequels": 3,
}
"""Each with the format that brought it. For backups, its first column must be a unique number, from 1."""


def tables(version: int) -> set[str]:
    return {table for table, since in TABLES.items() if since <= version}


def statements(dialect: Dialect, old_version: int, new_version: int) -> Iterator[str]:
    """What leads from one format to a later one. An empty database has format 0."""
    for step in MIGRATIONS[old_version:new_version]:
        for statement in step:
            only = statement if isinstance(statement, Only) else Only(dialect, statement)
            if only.dialect == dialect:
                yield only.sql.replace("{row_id}", _ROW_ID[dialect]).replace("{bytes}", _BYTES[dialect])
