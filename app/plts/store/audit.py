"""Queries on the audit trail."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from sqlalchemy import JSON, ColumnElement, Connection, cast, func, literal_column, or_, select

from plts.records.trial import Entry
from plts.store.tables import audit, columns_named

WITHHELD = "withheld"  # the actor and role of an entry whose sealed part names the true ones

_PAGE = 2000
_COMMON = ("enrol", "allocate")
# Spelled out, so that a cached plan may use the partial index of the rare actions.
_RARE = audit.c.action.not_in([literal_column(f"'{action}'") for action in _COMMON])
# The entries that replace a participant's record. Others may name a participant too.
ChangeAction = Literal[
    "enrol",
    "allocate",
    "add_factors",
    "add_consent",
    "add_baseline",
    "report_infection",
    "report_withdrawal",
    "report_dose",
    "report_adverse_event",
    "cross_over",
    "correct",
    "recount",
]
CHANGES = get_args(ChangeAction)


@dataclass(frozen=True)
class Filter:
    participant_id: str | None = None
    action: str | None = None
    actor: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    sealed_actors: bool = False  # whether `actor` may match a name that is sealed

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        for name in ("participant_id", "action"):
            if (value := getattr(self, name)) is not None:
                yield audit.c[name] == value
        if self.actor is not None:
            named = audit.c.actor == self.actor
            sealed = cast(audit.c.sealed, JSON)["by"]["actor"].as_string() == self.actor
            yield or_(named, (audit.c.actor == WITHHELD) & sealed) if self.sealed_actors else named
        if self.action not in (None, *_COMMON):
            yield _RARE
        if self.since:
            yield audit.c.at >= self.since
        if self.until:
            yield audit.c.at < self.until


def entries_after(
    connection: Connection,
    trial: int,
    chosen: Filter,
    after: int | None,
    limit: int,
    *,
    newest_first: bool = False,
) -> list[Entry]:
    number = audit.c.number
    query = (
        select(*columns_named(audit, Entry._fields))
        .where(audit.c.trial == trial, *chosen.conditions())
        .order_by(number.desc() if newest_first else number)
        .limit(limit)
    )
    if after is not None:
        query = query.where(number < after if newest_first else number > after)
    return [Entry._make(row) for row in connection.execute(query)]


def entry_pages(
    connection: Connection, trial: int, chosen: Filter, after: int | None = None
) -> Iterator[list[Entry]]:
    """The whole trail in order, a page in memory at a time. Use it inside a snapshot."""
    while page := entries_after(connection, trial, chosen, after, _PAGE):
        yield page
        after = page[-1].number


def unblindings(connection: Connection, trial: int) -> dict[str, datetime]:
    """Each participant's first emergency unblinding, in order."""
    own, first = audit.c, func.min(audit.c.at)
    query = select(own.participant_id, first).where(
        own.trial == trial, own.action == "unblind", _RARE
    )
    return dict(connection.execute(query.group_by(own.participant_id).order_by(first)).all())
