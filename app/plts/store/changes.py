"""Queries on the changes to participants, in the audit trail and in its large imports."""

from collections.abc import Iterable, Iterator
from typing import Any

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Text,
    any_,
    cast,
    func,
    literal_column,
    or_,
    select,
    tuple_,
    union_all,
)

from plts.records.trial import Change
from plts.store.audit import CHANGES
from plts.store.direct import AS_WRITTEN
from plts.store.tables import audit, columns_named, import_entries, imports

_PAGE = 2000
_CHANGES = select(*columns_named(import_entries, Change._fields))
_NO_PART: ColumnElement[int] = literal_column("0")
Neighbours = dict[int, tuple[bool, bool]]


def large_imports(connection: Connection, trial: int) -> dict[int, int]:
    """Each one's batch, by the number of its audit entry."""
    query = select(imports.c.entry, imports.c.batch).where(imports.c.trial == trial)
    return dict(connection.execute(query.order_by(imports.c.entry)).all())


def import_pages(connection: Connection, trial: int, batch: int) -> Iterator[list[Change]]:
    own, after = import_entries.c, -(2**62)
    query = _CHANGES.where(own.batch == batch, own.trial == trial).order_by(own.number).limit(_PAGE)
    while page := [*map(Change._make, connection.execute(query.where(own.number > after)))]:
        yield page
        after = page[-1].number


def imported_changes(
    connection: Connection, trial: int, participant_id: str
) -> list[tuple[int, Change]]:
    """One participant's, in order, each with the number of its import's audit entry."""
    own = import_entries.c
    query = _CHANGES.add_columns(imports.c.entry).where(
        own.participant_id == participant_id, own.trial == trial, *_same_batch(import_entries)
    )
    rows = connection.execute(query.order_by(imports.c.entry, own.number))
    return [(entry, Change._make(change)) for *change, entry in rows]


def imports_any_of(connection: Connection, trial: int, batch: int, ids: Iterable[str]) -> bool:
    own = import_entries.c
    named = own.participant_id == any_(cast(list(ids), ARRAY(Text)))
    theirs = select(own.batch).where(named, own.trial == trial).offset(AS_WRITTEN).subquery()
    return bool(connection.scalar(select(select(theirs).where(theirs.c.batch == batch).exists())))


def neighbours(
    connection: Connection, trial: int, first: int, last: int, *, with_imports: bool
) -> Neighbours:
    """For each change to a participant among these entries, two facts about that participant.

    Whether `old` is what their previous change left, and whether this is their latest change.
    """
    own = audit.c
    query = _neighbours(audit, tuple_(own.number, _NO_PART), with_imports).where(
        own.trial == trial,
        own.number.between(first, last),
        own.participant_id.is_not(None),
        _is_change(audit),
    )
    return {number: (follows, latest) for number, follows, latest in connection.execute(query)}


def neighbours_in_import(
    connection: Connection, trial: int, entry: int, batch: int, first: int, last: int
) -> Neighbours:
    own = import_entries.c
    query = _neighbours(import_entries, tuple_(entry, own.number), True).where(
        own.batch == batch, own.number.between(first, last), own.trial == trial
    )
    return {number: (follows, latest) for number, follows, latest in connection.execute(query)}


def _neighbours(
    table: FromClause, place: ColumnElement[Any], with_imports: bool
) -> Select[*tuple[Any, ...]]:
    def of_the_same_person(other: FromClause) -> tuple[ColumnElement[bool], ...]:
        return other.c.participant_id == table.c.participant_id, other.c.trial == table.c.trial

    entries, parts = audit.alias(), import_entries.alias()
    sources = [
        select(entries.c.number.label("entry"), _NO_PART.label("part"), entries.c.new)
        .where(*of_the_same_person(entries), _is_change(entries))
        .correlate(table)
    ]
    if with_imports:
        entry = (
            select(imports.c.entry).where(*_same_batch(parts)).correlate(parts).scalar_subquery()
        )
        sources.append(
            select(entry, parts.c.number, parts.c.new)
            .where(*of_the_same_person(parts))
            .correlate(table)
        )
    theirs = union_all(*sources).offset(AS_WRITTEN).subquery().c
    their_place = tuple_(theirs.entry, theirs.part)
    before = (
        select(theirs.new)
        .where(their_place < place)
        .order_by(theirs.entry.desc(), theirs.part.desc())
    )
    return select(
        table.c.number,
        or_(
            table.c.old.is_(None),
            table.c.old.is_not_distinct_from(before.limit(1).scalar_subquery()),
        ),
        ~select(theirs.entry).where(their_place > place).exists(),
    )


def _is_change(entries: FromClause) -> ColumnElement[bool]:
    # Wrapped, so that the planner finds entries by their number or participant, not their action.
    return func.coalesce(entries.c.action, "").in_(CHANGES)


def _same_batch(parts: FromClause) -> tuple[ColumnElement[bool], ...]:
    return imports.c.trial == parts.c.trial, imports.c.batch == parts.c.batch


def records_with_infections(connection: Connection, trial: int) -> Iterator[list[tuple[str, str]]]:
    """In pages: the ID and the `new` value of each change that left someone with an infection."""
    sources = [select(audit.c.participant_id, audit.c.new).where(audit.c.trial == trial)]
    for batch in large_imports(connection, trial).values():
        own = import_entries.c
        sources.append(
            select(own.participant_id, own.new).where(own.batch == batch, own.trial == trial)
        )
    for source in sources:
        who, record = source.selected_columns
        query = source.where(who.is_not(None), record.contains('"infections":['))
        for page in connection.execute(query, execution_options={"yield_per": _PAGE}).partitions():
            yield [(row.participant_id, row.new) for row in page]
