"""Queries on notices, and on the mail that waits to be sent."""

import secrets
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, Row, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert

from plts.store.tables import columns_named, keys, notices, outbox, people, trials, uses

LetterKind = Literal["invitation", "reset", "role", "notice", "approval"]


class Letter(NamedTuple):
    """Mail that waits. It holds no words and no link: those are made when it is sent."""

    id: str
    person: str
    kind: LetterKind
    trial_id: str | None
    created_at: datetime
    attempts: int


def find_notices(
    connection: Connection,
    trial: int | None,
    kinds: Collection[str],
    site: str | None,
    *,
    since: datetime | None,
    limit: int | None,
) -> Sequence[Row[*tuple[Any, ...]]]:
    """Newest first. With a `site`, those about it or about no site."""
    own = notices.c
    query = select(*own, trials.c.id).join(trials, trials.c.trial == own.trial)
    query = query.where(own.kind.in_(kinds)).order_by(own.at.desc(), own.entry.desc(), own.place)
    query = query.where(own.trial == trial) if trial else query
    query = query.where(own.site.is_(None) | (own.site == site)) if site else query
    query = query.where(own.at > since) if since else query
    return connection.execute(query.limit(limit)).all()


def every_notice(connection: Connection, trial: int) -> list[tuple[Any, ...]]:
    own = notices.c
    query = select(own.entry, own.place, own.at, own.kind, own.site, own.about)
    query = query.where(own.trial == trial).order_by(own.entry, own.place)
    return [tuple(row) for row in connection.execute(query)]


def read_until(connection: Connection, holder: str) -> datetime | None:
    query = select(uses.c.notices_read_at).where(uses.c.holder == holder)
    found: datetime | None = connection.scalar(query)
    return found


def mark_read(connection: Connection, holder: str, until: datetime) -> None:
    new = insert(uses).values(holder=holder, notices_read_at=until)
    latest = {"notices_read_at": func.greatest(uses.c.notices_read_at, until)}
    connection.execute(new.on_conflict_do_update(index_elements=["holder"], set_=latest))


def people_in(
    connection: Connection, trial: int, roles: Collection[str], site: str | None
) -> set[str]:
    """Those who hold one of these roles, at this site if their role has one."""
    theirs = select(keys.c.person).where(
        keys.c.trial == trial, keys.c.revoked_at.is_(None), keys.c.role.in_(roles)
    )
    theirs = theirs.where(keys.c.site.is_(None) | (keys.c.site == site)) if site else theirs
    chosen = people.c.id.in_(theirs) | (people.c.administrator & ("administrator" in roles))
    return set(connection.scalars(select(people.c.id).where(chosen, ~people.c.suspended)))


def post(
    connection: Connection, kind: LetterKind, to: Collection[str], trial_id: str | None = None
) -> None:
    rows = [
        {"id": secrets.token_hex(16), "person": person, "kind": kind, "trial_id": trial_id}
        for person in to
    ]
    if rows:
        connection.execute(insert(outbox).values(rows))


def take_letter(connection: Connection, lease: timedelta) -> Letter | None:
    """No other worker takes it during the lease. If this one dies, another does afterwards."""
    due = select(outbox.c.id).where(outbox.c.due_at <= func.now()).order_by(outbox.c.due_at)
    first = due.limit(1).with_for_update(skip_locked=True).scalar_subquery()
    row = connection.execute(
        update(outbox)
        .where(outbox.c.id == first)
        .values(due_at=func.now() + lease, attempts=outbox.c.attempts + 1)
        .returning(*columns_named(outbox, Letter._fields))
    ).first()
    return Letter._make(row) if row else None


def put_off(connection: Connection, letter: Letter, delay: timedelta, failure: str) -> None:
    later = {"due_at": func.now() + delay, "failure": failure}
    connection.execute(update(outbox).where(outbox.c.id == letter.id).values(later))


def remove_letter(connection: Connection, letter: Letter) -> None:
    connection.execute(delete(outbox).where(outbox.c.id == letter.id))


def failures_by_person(connection: Connection) -> dict[str, str]:
    """Why mail to each has not gone. Not of notices, for who is sent one can tell a result."""
    failed = (outbox.c.failure.is_not(None), outbox.c.kind != "notice")
    query = select(outbox.c.person, outbox.c.failure).where(*failed)
    return {row.person: row.failure for row in connection.execute(query.order_by(outbox.c.due_at))}
