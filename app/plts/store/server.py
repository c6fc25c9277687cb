"""What plts knows of the Postgres server itself: its timeline, and its standbys."""

from sqlalchemy import ColumnElement, Connection, func, literal_column, select, text, update

from plts.store.tables import server

# A promotion, or a recovery to a point in time, begins a new one. A crash does not.
TIMELINE: ColumnElement[int] = literal_column(
    "CASE WHEN NOT pg_is_in_recovery() "
    "THEN ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::integer END"
)
_STANDBY_AWAY = text("""
    SELECT current_setting('synchronous_standby_names') <> ''
        AND current_setting('synchronous_commit') <> 'local' AND NOT pg_is_in_recovery()
        AND (NOT EXISTS (
            -- The state is null to an account that may not monitor the server.
            SELECT FROM pg_stat_replication WHERE sync_state IS DISTINCT FROM 'async'
        ) OR EXISTS (
            SELECT FROM pg_stat_activity
            WHERE wait_event = 'SyncRep' AND query_start < clock_timestamp() - interval '2 seconds'
        ))""")


def timelines(connection: Connection, *, locking: bool = False) -> tuple[int, int]:
    """That on which plts last wrote, and the present one. A standby has no other."""
    query = select(server.c.timeline, TIMELINE)
    known, present = connection.execute(query.with_for_update() if locking else query).one()
    return known, present or known


def adopt_timeline(connection: Connection) -> None:
    connection.execute(update(server).values(timeline=TIMELINE, adopted_at=func.now()))


def is_standby(connection: Connection) -> bool:
    return bool(connection.scalar(select(func.pg_is_in_recovery())))


def standby_is_away(connection: Connection) -> bool:
    """Whether commits wait, or would wait, for a synchronous standby that does not answer."""
    return bool(connection.scalar(_STANDBY_AWAY))


def access_entries_at_upgrade(connection: Connection) -> int:
    return connection.scalar(select(server.c.access_entries_at_upgrade)) or 0
