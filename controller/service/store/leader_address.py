"""Where the leader serves its HTTP API, for standbys to pass on."""

from controller.service.store.database import Database


def publish_api_url(database: Database, url: str | None) -> None:
    with database.transaction():
        database.execute("DELETE FROM lightloom_leader")
        if url is not None:
            database.insert("lightloom_leader", [(1, url)])


def leaders_api_url(database: Database) -> str | None:
    # The leader may be of a release that has no such table.
    if "lightloom_leader" not in database.tables():
        return None
    return next((url for (url,) in database.rows("SELECT api_url FROM lightloom_leader")), None)
