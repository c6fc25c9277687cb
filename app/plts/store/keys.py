"""Queries on keys and console sessions. Both are stored as hashes only."""

from sqlalchemy import Connection, text

from plts.store.records import Key

_COLUMNS = ", ".join(Key._fields)
_FIND = text(f"SELECT {_COLUMNS} FROM keys WHERE hash = :hash AND revoked_at IS NULL")


def find_key(connection: Connection, key_hash: str) -> Key | None:
    """The key with this hash, unless it is revoked."""
    row = connection.execute(_FIND, {"hash": key_hash}).first()
    return Key(*row) if row else None


def trial_keys(connection: Connection, trial: int) -> list[Key]:
    query = text(f"SELECT {_COLUMNS} FROM keys WHERE trial = :trial ORDER BY created_at, id")
    return [Key(*row) for row in connection.execute(query, {"trial": trial})]


def insert_key(connection: Connection, key: Key, key_hash: str) -> None:
    values = ", ".join(f":{field}" for field in Key._fields)
    query = text(f"INSERT INTO keys ({_COLUMNS}, hash) VALUES ({values}, :hash)")
    connection.execute(query, {**key._asdict(), "hash": key_hash})


def mark_revoked(connection: Connection, key: Key) -> None:
    query = text("UPDATE keys SET revoked_at = :revoked_at WHERE id = :id")
    connection.execute(query, key._asdict())


def insert_session(
    connection: Connection, session_hash: str, key_hash: str, idle_seconds: float
) -> None:
    connection.execute(text("DELETE FROM sessions WHERE expires_at < now()"))
    query = text("""
        INSERT INTO sessions (hash, key_hash, expires_at)
        VALUES (:hash, :key_hash, now() + make_interval(secs => :idle)) ON CONFLICT DO NOTHING""")
    connection.execute(query, {"hash": session_hash, "key_hash": key_hash, "idle": idle_seconds})


def extend_session(
    connection: Connection, session_hash: str, idle_seconds: float, longest_seconds: float
) -> str | None:
    """The hash of the key behind a session that is still alive."""
    query = text("""
        UPDATE sessions SET expires_at = least(
            now() + make_interval(secs => :idle), created_at + make_interval(secs => :longest))
        WHERE hash = :hash AND expires_at > now() RETURNING key_hash""")
    values = {"hash": session_hash, "idle": idle_seconds, "longest": longest_seconds}
    found: str | None = connection.scalar(query, values)
    return found


def delete_session(connection: Connection, session_hash: str) -> None:
    connection.execute(text("DELETE FROM sessions WHERE hash = :hash"), {"hash": session_hash})
