"""Who leads on PostgreSQL: whoever holds an advisory lock.

A killed leader's lock goes with its connection. A frozen one keeps both, so a standby ends its session.
"""

import time
from collections.abc import Callable
from typing import Any

import psycopg

_LEAD = "1819045741, hashtext(current_schema()) & 2147483647"
_HEARTBEAT = 1819045742
"""The leader also holds a shared lock of this class, and counts its number up. Unlike a row, that shows in
the middle of a transaction, and unlike `pg_stat_activity`, it shows with `track_activities = off`."""
_BEATS_PER_PATIENCE = 8

_LEADER = f"""
    SELECT pid, usename, pg_has_role(usesysid, 'USAGE'), wait_event_type = 'Client',
        state_change < now() - make_interval(secs => %s),
        (SELECT max(objid::bigint) FROM pg_locks beat
         WHERE beat.pid = lead.pid AND locktype = 'advisory' AND classid = {_HEARTBEAT})
    FROM pg_locks lead JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
        AND (classid::bigint, objid::bigint) = ({_LEAD})"""


class Election:
    """Lasts as long as its connection."""

    def __init__(
        self, connection: psycopg.Connection[Any], patience_seconds: float, warn: Callable[[str], None]
    ) -> None:
        self._connection, self._patience_seconds, self._warn = connection, patience_seconds, warn
        self._beats, self._beat_at = 0, 0.0
        """Our own, which start with the lead."""
        self._seen: tuple[int, int] | None = None
        self._seen_at = 0.0
        """The leader's session and heartbeat, and since when they have been the same."""

    def take_lead(self) -> bool:
        if self._beats:
            return True
        first_beat = f"pg_try_advisory_lock_shared({_HEARTBEAT}, 1)"
        attempt = f"SELECT CASE WHEN pg_try_advisory_lock({_LEAD}) THEN {first_beat} IS NOT NULL END"
        if self._connection.execute(attempt).fetchall()[0][0]:
            self._beats, self._beat_at = 1, time.monotonic()
            return True
        self._evict_if_frozen()
        return False

    def show_life(self) -> None:
        now = time.monotonic()
        if self._beats and now - self._beat_at >= self._patience_seconds / _BEATS_PER_PATIENCE:
            self._connection.execute(
                f"SELECT pg_try_advisory_lock_shared({_HEARTBEAT}, {self._beats + 1}), "
                f"pg_advisory_unlock_shared({_HEARTBEAT}, {self._beats})"
            )
            self._beats, self._beat_at = self._beats + 1, now

    def _evict_if_frozen(self) -> None:
        leader = self._connection.execute(_LEADER, [self._patience_seconds]).fetchone()
        if leader is None:
            return
        pid, role, may_evict, server_waits, long_quiet, beat = leader
        if not may_evict:
            self._warn(
                f"the leader connects as {role}, whose sessions this daemon cannot watch and end, so it "
                "will not take over if the leader freezes. Give all daemons the same role"
            )
            return
        now = time.monotonic()
        # While the server works on a statement, the leader cannot beat.
        if not server_waits or self._seen != (pid, beat):
            self._seen, self._seen_at = (pid, beat), now
        # Lightloom 0.1.0 has no heartbeat, and can be judged only by its activity.
        if server_waits and (long_quiet or (beat and now - self._seen_at > self._patience_seconds)):
            self._connection.execute("SELECT pg_terminate_backend(%s)", [pid])
