"""Console sessions. They are kept in the database, as hashes, so that every replica knows them."""

import secrets

from sqlalchemy import Connection

from plts.store import sessions
from plts.store.database import Database
from plts.store.sessions import Holder
from plts.trials.access import hash_key

LONGEST_SECONDS = 12 * 3600


def start_session(connection: Connection, holder: Holder, idle_minutes: float) -> str:
    """The token for the browser to keep."""
    token = secrets.token_urlsafe(32)
    sessions.insert_session(connection, hash_key(token), _masked(holder, token), 60 * idle_minutes)
    return token


def resume_session(database: Database, token: str, idle_minutes: float) -> Holder | None:
    """Who signed in. Check them again: a key may since have been revoked."""
    lasts = (60 * idle_minutes, LONGEST_SECONDS)
    found = database.ask(sessions.extend_session, hash_key(token), *lasts)
    return _masked(found, token) if found else None


def end_session(database: Database, token: str) -> None:
    database.ask(sessions.delete_session, hash_key(token))


def _masked(holder: Holder, token: str) -> Holder:
    """Its own inverse. Stored plainly, the hash of a weak administrator's key could be guessed."""
    if holder.key_hash is None:
        return holder
    return Holder(f"{int(holder.key_hash, 16) ^ int(hash_key(f'mask:{token}'), 16):064x}")
