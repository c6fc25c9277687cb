"""The access log: one chain of sign-ins, failures, grants and changes to accounts."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager

from pydantic_core import to_json
from sqlalchemy import Connection

from plts.contract.people import AccessLogEntry, AccessLogPage
from plts.files.writing import csv_chunks
from plts.records.trial import AccessEntry, Person
from plts.store import people
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, SYSTEM, Caller, require_account_active
from plts.trials.ledger.audit_format import digest, timestamp


class AccessLog:
    """Holds the lock on the accounts. Every change to one passes through `record`.

    A transaction that needs a trial's lock too takes that first.
    """

    def __init__(self, connection: Connection, caller: Caller = SYSTEM) -> None:
        self.connection = connection
        self.now = people.lock_accounts(connection)
        require_account_active(connection, caller)

    def record(self, action: str, actor: str, person: Person | None, **said: str | None) -> None:
        """Store the account as given, with an entry. `said` are the entry's optional fields."""
        if person:
            people.put_person(self.connection, person)
            said |= {"person": person.id, "account": account_hash(person)}
        last = next(iter(people.entries_before(self.connection, None, 1)), None)
        entry = AccessEntry(last.number + 1 if last else 1, self.now, action, actor, **said)  # type: ignore[arg-type]
        linked = entry._replace(hash=link(last.hash if last else "", entry))
        people.insert_entry(self.connection, linked)


@contextmanager
def open_access_log(database: Database, caller: Caller = SYSTEM) -> Iterator[AccessLog]:
    with database.transaction() as connection:
        yield AccessLog(connection, caller)


def account_hash(person: Person) -> str:
    powers = (person.id, person.email, person.name, person.administrator, person.suspended)
    factor = (person.factor_secret, person.factor_step, person.recovery_codes)
    fields = [*powers, person.password, *factor, sorted(person.links.items())]
    return digest(to_json(fields).decode())


def link(previous_hash: str, entry: AccessEntry) -> str:
    what = (entry.number, timestamp(entry.at), entry.action, entry.actor, entry.person)
    rest = (entry.trial_id, entry.detail, entry.address, entry.browser, entry.account)
    return digest(to_json([previous_hash, *what, *rest]).decode())


def read_access_log(
    database: Database, caller: Caller, *, before: int | None, limit: int
) -> AccessLogPage:
    caller.require(ADMINISTRATORS, "read the access log")
    with database.snapshot() as connection:
        found, emails = people.entries_before(connection, before, limit + 1), _emails(connection)
    return AccessLogPage(
        entries=[_view(entry, emails) for entry in found[:limit]],
        next=found[limit - 1].number if len(found) > limit else None,
    )


def export_access_log(database: Database, caller: Caller) -> Generator[bytes, None, None]:
    caller.require(ADMINISTRATORS, "read the access log")
    with database.snapshot() as connection:
        emails = _emails(connection)
        rows = (
            [*_view(entry, emails).model_dump(mode="json").values(), entry.hash]
            for page in people.entry_pages(connection)
            for entry in page
        )
        yield from csv_chunks((*AccessLogEntry.model_fields, "hash"), rows)


def _emails(connection: Connection) -> dict[str | None, str]:
    return {one.id: one.email for one in people.everyone(connection)}


def _view(entry: AccessEntry, emails: dict[str | None, str]) -> AccessLogEntry:
    shown = {"person": emails.get(entry.person), "trial": entry.trial_id}
    return AccessLogEntry(**entry._asdict() | shown)
