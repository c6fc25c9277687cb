"""Queries on keys, on the roles that people hold, and on when each was last used."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import Connection, bindparam, func, select, update
from sqlalchemy.dialects.postgresql import insert

from plts.records.trial import Key
from plts.store.tables import columns_named, keys, people, trials, uses

_KEYS = select(*columns_named(keys, Key._fields))
_LIVE = keys.c.revoked_at.is_(None)
_FIND = _KEYS.where(keys.c.hash == bindparam("hash"), _LIVE)


def find_key(connection: Connection, key_hash: str) -> Key | None:
    """The key with this hash, unless it is revoked."""
    row = connection.execute(_FIND, {"hash": key_hash}).first()
    return Key._make(row) if row else None


def trial_keys(connection: Connection, trial: int) -> list[Key]:
    query = _KEYS.where(keys.c.trial == trial).order_by(keys.c.created_at, keys.c.id)
    return [Key._make(row) for row in connection.execute(query)]


def insert_key(connection: Connection, key: Key) -> None:
    connection.execute(insert(keys).values(key._asdict()))


def mark_revoked(connection: Connection, key: Key) -> None:
    connection.execute(update(keys).where(keys.c.id == key.id).values(revoked_at=key.revoked_at))


def live_keys(connection: Connection, person: str | None = None) -> list[tuple[str, Key]]:
    """Each with its trial's ID: everyone's, or one person's."""
    query = _KEYS.add_columns(trials.c.id.label("trial_id")).where(_LIVE)
    query = query.join(trials, trials.c.trial == keys.c.trial).order_by(trials.c.id, keys.c.name)
    rows = connection.execute(query.where(keys.c.person == person) if person else query)
    return [(row[-1], Key._make(row[:-1])) for row in rows]


def investigators(
    connection: Connection, trial: int, site: str | None, *, with_factor: bool
) -> list[str]:
    """The names of those who could sign in now."""
    needed = people.c.factor_secret if with_factor else people.c.password
    able = keys.c.person.is_(None) | (needed.is_not(None) & ~people.c.suspended)
    theirs = (keys.c.trial == trial, keys.c.site == site, keys.c.role == "investigator")
    query = select(func.coalesce(people.c.name, keys.c.name)).select_from(keys)
    query = query.outerjoin(people, people.c.id == keys.c.person)
    return sorted(connection.scalars(query.where(_LIVE, able, *theirs)))


def note_uses(connection: Connection, times: Mapping[str, datetime]) -> None:
    # In order, so that two workers cannot each wait for the other.
    new = insert(uses).values([{"holder": one, "used_at": times[one]} for one in sorted(times)])
    latest = func.greatest(uses.c.used_at, new.excluded.used_at)
    connection.execute(
        new.on_conflict_do_update(index_elements=["holder"], set_={"used_at": latest})
    )


def last_uses(connection: Connection) -> dict[str, datetime | None]:
    return {row.holder: row.used_at for row in connection.execute(select(uses))}
