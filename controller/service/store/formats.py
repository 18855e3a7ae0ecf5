"""Which format a store has, and bringing it up to date."""

from controller.service.store import schema
from controller.service.store.database import Database
from controller.service.store.records import (
    UnusableStoreError,
)


def format_of(database: Database) -> int:
    """0 if the database holds no store. A damaged or newer one is refused."""
    if "lightloom_meta" not in database.tables():
        return 0
    rows = database.rows("SELECT version FROM lightloom_meta")
    if len(rows) != 1 or not isinstance(rows[0][0], int) or rows[0][0] < 1:
        raise UnusableStoreError(f"{database.name} is damaged: its format version is missing")
    if rows[0][0] > len(schema.MIGRATIONS):
        raise UnusableStoreError(
            f"{database.name} has format {rows[0][0]}, from a newer Lightloom. "
            f"This one reads up to format {len(schema.MIGRATIONS)}, and leaves the store as it is"
        )
    if lost := schema.tables(rows[0][0]) - database.tables():
        raise UnusableStoreError(f"{database.name} is damaged: it lacks {', '.join(sorted(lost))}")
    return rows[0][0]


def upgrade(database: Database) -> int:
    """Inside a transaction. Return the format that was found."""
    found, newest = format_of(database), len(schema.MIGRATIONS)
    if found < newest:
        database.migrate(found, newest)
        database.execute("UPDATE lightloom_meta SET version = ?", [newest])
    return found
