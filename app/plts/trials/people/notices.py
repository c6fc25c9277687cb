"""Reading the notices that a role is given."""

from datetime import datetime

from sqlalchemy import Connection

from plts.contract.people import Notice, Notices
from plts.store import notices
from plts.store.database import Database
from plts.store.trials import read_trial
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, Caller
from plts.trials.ledger.audiences import AUDIENCES, roles_told
from plts.trials.ledger.transaction import log_read

_MOST_COUNTED = 99


def list_notices(
    database: Database, caller: Caller, *, since: datetime | None = None, limit: int
) -> Notices:
    """An administrator's are those of every trial."""
    caller.require(EVERY_ROLE + ADMINISTRATORS, "read notices")
    # Whatever there is to read, or the entry would tell monitors that there was something.
    log_read(database, caller, "notices")
    return Notices(notices=database.ask(_find, caller, since, limit))


def read_and_mark(database: Database, caller: Caller, limit: int) -> list[tuple[Notice, bool]]:
    """Each with whether it is new to this reader."""
    found = list_notices(database, caller, limit=limit).notices
    read = database.ask(notices.read_until, caller.holder)
    if found:
        database.ask(notices.mark_read, caller.holder, found[0].at)
    return [(one, read is None or one.at > read) for one in found]


def count_unread(database: Database, caller: Caller) -> int:
    since = database.ask(notices.read_until, caller.holder)
    return len(database.ask(_find, caller, since, _MOST_COUNTED))


def _find(
    connection: Connection, caller: Caller, since: datetime | None, limit: int
) -> list[Notice]:
    blinded = not caller.trial or read_trial(connection, caller.trial).design.blinded
    kinds = [kind for kind in AUDIENCES if caller.role in roles_told(kind, blinded=blinded)]
    rows = notices.find_notices(
        connection, caller.trial, kinds, caller.site, since=since, limit=limit
    )
    return [
        Notice(
            trial=row.id,
            at=row.at,
            kind=row.kind,
            site=row.site,
            message=AUDIENCES[row.kind].say(row.site, row.about),
            participant_id=row.about if AUDIENCES[row.kind].of_a_person else None,
        )
        for row in rows
    ]
