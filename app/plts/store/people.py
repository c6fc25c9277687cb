"""Queries on accounts, the access log and the counts of guesses."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, case, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert

from plts.records.trial import AccessEntry, Person
from plts.store.tables import access_log, columns_named, guesses, people

_ACCOUNTS_LOCK = 0x706C7473_02
_PAGE = 2000
_PEOPLE = select(*columns_named(people, Person._fields))
_ENTRIES = select(*columns_named(access_log, AccessEntry._fields))


def lock_accounts(connection: Connection) -> datetime:
    """Hold every account and the log to the end of the transaction. Returns the time."""
    # A ledger's own timeout is short, for the sake of waits that can be long. This one cannot.
    connection.execute(select(func.set_config("lock_timeout", "5s", True)))
    connection.execute(select(func.pg_advisory_xact_lock(_ACCOUNTS_LOCK)))
    now: datetime = connection.execute(select(func.clock_timestamp())).scalar_one()
    return now


def _one(connection: Connection, condition: ColumnElement[bool]) -> Person | None:
    row = connection.execute(_PEOPLE.where(condition)).first()
    return Person._make(row) if row else None


def find_person(connection: Connection, person: str) -> Person | None:
    return _one(connection, people.c.id == person)


def find_by_email(connection: Connection, email: str) -> Person | None:
    return _one(connection, people.c.email == email)


def find_by_link(connection: Connection, link_hash: str) -> Person | None:
    """Unless the link has expired, or the account is suspended."""
    alive = people.c.links[link_hash].as_float() > func.extract("epoch", func.now())
    return _one(connection, alive & ~people.c.suspended)


def everyone(connection: Connection) -> list[Person]:
    query = _PEOPLE.order_by(people.c.name, people.c.email)
    return [Person._make(row) for row in connection.execute(query)]


def put_person(connection: Connection, person: Person) -> None:
    new = insert(people).values(person._asdict())
    connection.execute(new.on_conflict_do_update(index_elements=["id"], set_=person._asdict()))


def insert_entry(connection: Connection, entry: AccessEntry) -> None:
    connection.execute(insert(access_log).values(entry._asdict()))


def access_log_head(connection: Connection) -> str | None:
    """NUMBER:HASH of its latest entry."""
    return next((f"{one.number}:{one.hash}" for one in entries_before(connection, None, 1)), None)


def entries_before(connection: Connection, before: int | None, limit: int) -> list[AccessEntry]:
    """Newest first."""
    query = _ENTRIES.order_by(access_log.c.number.desc()).limit(limit)
    query = query if before is None else query.where(access_log.c.number < before)
    return [AccessEntry._make(row) for row in connection.execute(query)]


def granted_by(connection: Connection, person: str, trial_id: str | None) -> str | None:
    """Who last gave the person a role in this trial or, with none, made them an administrator."""
    log = access_log.c
    query = select(log.actor).where(log.person == person, log.trial_id == trial_id)
    query = query.where(log.action.in_(("grant_role", "change_role")))
    found: str | None = connection.scalar(query.order_by(log.number.desc()).limit(1))
    return found


def entry_pages(connection: Connection) -> Iterator[list[AccessEntry]]:
    query = _ENTRIES.order_by(access_log.c.number).limit(_PAGE)
    page = [AccessEntry._make(row) for row in connection.execute(query)]
    while page:
        yield page
        later = query.where(access_log.c.number > page[-1].number)
        page = [AccessEntry._make(row) for row in connection.execute(later)]


def signed_in_before(
    connection: Connection, person: str, browser: str, address: str
) -> tuple[bool, bool]:
    """Whether the person has ever done so in this browser, and from this address."""
    log = access_log.c
    query = select(func.bool_or(log.browser == browser), func.bool_or(log.address == address))
    found = connection.execute(query.where(log.person == person, log.action == "sign_in")).one()
    return bool(found[0]), bool(found[1])


def count_guess(connection: Connection, subject: str, period: timedelta) -> int:
    """Add one, and return how many this period has had."""
    new = insert(guesses).values(subject=subject, count=1, until=func.now() + period)
    over = guesses.c.until < func.now()
    counted = new.on_conflict_do_update(
        index_elements=["subject"],
        set_={
            "count": case((over, 1), else_=guesses.c.count + 1),
            "until": case((over, new.excluded.until), else_=guesses.c.until),
        },
    )
    count: int = connection.execute(counted.returning(guesses.c.count)).scalar_one()
    return count


def take_back_guess(connection: Connection, subject: str) -> None:
    counted = update(guesses).where(guesses.c.subject == subject, guesses.c.count > 0)
    connection.execute(counted.values(count=guesses.c.count - 1))


def forget_old_guesses(connection: Connection) -> None:
    connection.execute(delete(guesses).where(guesses.c.until < func.now()))
