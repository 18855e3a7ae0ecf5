"""Forgetting transfers that ended long ago."""

from controller.service.store.database import Database

_PRUNE_ROWS = 5000


def prune(database: Database, before: float, announced: int) -> bool:
    """Delete some of those that ended before this time and were announced. True if more may be left."""
    oldest = "SELECT arrival, ended FROM lightloom_results WHERE position <= ? ORDER BY position LIMIT ?"
    if all(ended >= before for _, ended in database.rows(oldest, [announced, 1])):
        return False
    arrivals = [
        arrival for arrival, ended in database.rows(oldest, [announced, _PRUNE_ROWS]) if ended < before
    ]
    database.delete("lightloom_results", arrivals)
    database.delete("lightloom_transfers", arrivals)
    terms = database.rows_of("lightloom_terms", arrivals) if database.has_rows("lightloom_terms") else []
    for table in (
        "lightloom_files",
        "lightloom_failures",
        "lightloom_paused",
        "lightloom_terms",
        "lightloom_permits",
        "lightloom_dependants",
        "lightloom_interventions",
    ):
        if database.has_rows(table):
            database.delete(table, arrivals)
    if groups := {row[1] for row in terms} - {None}:
        database.execute(
            f"""DELETE FROM lightloom_groups WHERE number {database.IN_LIST}
                AND NOT EXISTS (SELECT 1 FROM lightloom_terms WHERE group_number = number)""",
            [database.as_list(list(groups))],
        )
    return len(arrivals) == _PRUNE_ROWS


def prune_eras(database: Database) -> None:
    """Delete those of which no transfer is left."""
    database.execute(
        """DELETE FROM lightloom_eras WHERE first_arrival NOT IN (
               SELECT e.first_arrival FROM lightloom_eras e WHERE e.first_arrival = (
                   SELECT max(first_arrival) FROM lightloom_eras WHERE first_arrival <= (
                       SELECT min(arrival) FROM lightloom_transfers WHERE arrival >= e.first_arrival)))"""
    )
