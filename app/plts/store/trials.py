"""Queries on trials, their designs, fits and recommendations."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, text

from plts.errors import Unauthenticated
from plts.store import direct
from plts.store.records import Trial

_COLUMNS = """trial, id, secret, created_at, status, design, design_version, last_sequence,
    last_entry, head, last_fit, fit, last_case, last_look, allocated, followed"""

# The clock is read outside the subquery, so after any wait for the lock.
_LOCK = f"""
    SELECT *, clock_timestamp(), (SELECT revoked_at IS NOT NULL FROM keys WHERE id = %(key_id)s)
    FROM (SELECT {_COLUMNS} FROM trials WHERE trial = %(trial)s FOR NO KEY UPDATE) AS locked"""
_READ = text(f"SELECT {_COLUMNS}, now() FROM trials WHERE trial = :trial")


def lock_trial(connection: Connection, trial: int, key_id: str | None = None) -> Trial:
    """Wait for the trial's turn, and hold it to the end of the transaction."""
    [(*fields, revoked)] = direct.run(connection, _LOCK, {"trial": trial, "key_id": key_id})
    if revoked:
        raise Unauthenticated("The key is revoked. Ask the administrator for a new one.")
    return Trial(*fields)


def read_trial(connection: Connection, trial: int) -> Trial:
    return Trial(*connection.execute(_READ, {"trial": trial}).one())


def find_trial(connection: Connection, trial_id: str) -> int | None:
    query = text("SELECT trial FROM trials WHERE id = :id")
    found: int | None = connection.scalar(query, {"id": trial_id})
    return found


def all_trials(connection: Connection) -> list[Trial]:
    rows = connection.execute(text(f"SELECT {_COLUMNS}, now() FROM trials ORDER BY id"))
    return [Trial(*row) for row in rows]


def insert_trial(
    connection: Connection, trial_id: str, secret: bytes, design_json: str, arms: int
) -> int | None:
    """The new trial's number, or None if the ID is taken."""
    query = text("""
        INSERT INTO trials (id, secret, created_at, status, design, allocated, followed)
        VALUES (:id, :secret, now(), 'open', :design, :zeros, :zeros)
        ON CONFLICT (id) DO NOTHING RETURNING trial""")
    values = {"id": trial_id, "secret": secret, "design": design_json, "zeros": [0] * arms}
    made: int | None = connection.scalar(query, values)
    return made


def design_versions(connection: Connection, trial: int) -> Sequence[Row[*tuple[Any, ...]]]:
    query = text("""
        SELECT version, design, reason, created_at FROM designs
        WHERE trial = :trial ORDER BY version""")
    return connection.execute(query, {"trial": trial}).all()


def read_fit(connection: Connection, trial: int, number: int) -> str | None:
    query = text("SELECT fit FROM fits WHERE trial = :trial AND number = :number")
    found: str | None = connection.scalar(query, {"trial": trial, "number": number})
    return found


def recommendations(connection: Connection, trial: int) -> Sequence[Row[*tuple[Any, ...]]]:
    query = text("""
        SELECT rule, arm, day, recorded_at FROM recommendations
        WHERE trial = :trial ORDER BY day, rule, arm""")
    return connection.execute(query, {"trial": trial}).all()
