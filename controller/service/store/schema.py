"""The store's format, as the steps that lead to it.

A released step never changes: add another, and a fixture of the new format. The SQL must suit both databases.
A tick only appends to `results` and updates the small `progress`, so its cost does not follow the backlog.
"""

MIGRATIONS: list[tuple[str, ...]] = [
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
]

TABLES = ("lightloom_meta", "lightloom_transfers", "lightloom_progress", "lightloom_results")
