"""Queries on participants, each with their allocations and reports."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any

from pydantic_core import to_json
from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    Table,
    Text,
    and_,
    cast,
    func,
    literal_column,
    select,
    true,
)
from sqlalchemy.sql.selectable import LateralFromClause

from plts.contract.values import State
from plts.records.fields import read_record
from plts.records.participant import REPORT_LISTS, Allocation, Participant
from plts.store import direct
from plts.store.direct import AS_WRITTEN, given
from plts.store.tables import (
    SCHEMA,
    allocations,
    audit,
    columns_named,
    doses,
    infections,
    participants,
)

_PAGE = 2000
# A row of `_with_records` has a column for each of a participant's fields, in their order. That of
# `allocations` is null if they have none; otherwise one allocation's fields follow.
_PLACES = {name: place for place, name in enumerate(Participant._fields)}
_ID = itemgetter(_PLACES["participant_id"])
_ALLOCATIONS = _PLACES["allocations"]
_REPORTS = [(_PLACES[one.name], one.holds) for one in REPORT_LISTS]


def _with_records(choice: Select[*tuple[Any, ...]]) -> str:
    """Join the participants that a query chooses to their records."""
    chosen = choice.subquery("chosen")

    def theirs(table: Table, names: Iterable[str]) -> LateralFromClause:
        same = (table.c.trial == chosen.c.trial, table.c.participant_id == chosen.c.participant_id)
        return (
            select(*columns_named(table, names))
            .where(*same)
            .correlate(chosen)
            .offset(AS_WRITTEN)
            .lateral()
        )

    made = theirs(allocations, ("crossover", *Allocation._fields))
    columns: dict[str, ColumnElement[Any]] = {**chosen.c, "allocations": made.c.crossover}
    for one in REPORT_LISTS:
        # As one value, so that they neither widen nor multiply the rows of someone who has none.
        reports = theirs(SCHEMA.tables[one.name], one.holds._fields)
        columns[one.name] = select(func.json_agg(reports.table_valued())).scalar_subquery()
    return direct.sql_of(
        select(*(columns[name] for name in Participant._fields))
        .add_columns(*(made.c[name] for name in Allocation._fields))
        .select_from(chosen.outerjoin(made, true()))
        .order_by(chosen.c.participant_id, made.c.crossover)
    )


def _assemble(rows: Sequence[tuple[Any, ...]]) -> Iterator[Participant]:
    width = len(_PLACES)
    for _, group in groupby(rows, _ID):
        made = []
        for row in group:
            if row[_ALLOCATIONS] is not None:
                made.append(Allocation._make(row[width:]))
        values = list(row[:width])
        values[_ALLOCATIONS] = tuple(made)
        for place, kind in _REPORTS:
            found = values[place]
            values[place] = tuple(sorted(read_record(kind, one) for one in found)) if found else ()
        yield Participant._make(values)


_OF_THE_TRIAL = select(participants).where(participants.c.trial == given("trial"))
_WANTED = func.json_array_elements_text(cast(given("id"), JSON)).table_valued("value")
_EACH = (
    _OF_THE_TRIAL.where(participants.c.participant_id == _WANTED.c.value)
    .offset(AS_WRITTEN)
    .lateral()
)
_NEXT = (
    _OF_THE_TRIAL.where(participants.c.participant_id > given("after"))
    .order_by(participants.c.participant_id)
    .limit(given("limit"))
)
_ONE = _with_records(_OF_THE_TRIAL.where(participants.c.participant_id == given("id")))
_MANY = _with_records(select(_EACH).select_from(_WANTED.join(_EACH, true())))
_LIKENESSES = func.json_array_elements_text(cast(given("id"), JSON)).table_valued("value")
_ALIKE = (
    select(participants.c.likeness, participants.c.participant_id, participants.c.site)
    .where(participants.c.likeness == cast(_LIKENESSES.c.value, BigInteger))
    # As the index has it. A bare trial lets the planner scan a young one whole, for each ID.
    .where(participants.c.trial + literal_column("0") == given("trial"))
    .offset(AS_WRITTEN)
    .lateral()
)
_LOOKALIKES = direct.sql_of(select(_ALIKE).select_from(_LIKENESSES.join(_ALIKE, true())))


def _has(table: Table, *conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    own = participants.c
    theirs = (table.c.trial == own.trial, table.c.participant_id == own.participant_id)
    return select(table.c.trial).where(*theirs, *conditions).offset(AS_WRITTEN).exists()


_CROSSED = _has(allocations, allocations.c.crossover)
_FOLLOWED = and_(
    participants.c.withdrawn_at.is_(None), participants.c.excluded.is_(None), _has(allocations)
)
_STATES: dict[State, ColumnElement[bool]] = {
    "not_randomised": ~_has(allocations),
    "randomised": _has(allocations),
    "infected": _has(infections, infections.c.status == literal_column("'confirmed'")),
    "suspected": _has(infections, infections.c.status == literal_column("'suspected'")),
    "withdrawn": participants.c.withdrawn_at.is_not(None),
    "excluded": participants.c.excluded.is_not(None),
    "crossed_over": _CROSSED,
    "unblinded": _has(audit, audit.c.action == literal_column("'unblind'")),
    # Only those who could be: the design decides the rest.
    "crossover_due": and_(_FOLLOWED, ~_CROSSED),
    "followed": _FOLLOWED,
}


@cache
def _page(of_a_site: bool, state: State | None, containing: bool) -> str:
    chosen = _NEXT.where(participants.c.site == given("site")) if of_a_site else _NEXT
    if containing:
        within = func.lower(participants.c.participant_id)
        part = func.lower(cast(given("part"), Text).collate("C"))
        chosen = chosen.where(func.strpos(within, part) > literal_column("0"))
    return _with_records(chosen.where(_STATES[state]) if state else chosen)


def find_participants(
    connection: Connection, trial: int, ids: Iterable[str]
) -> dict[str, Participant]:
    wanted = list(set(ids))
    if not wanted:
        return {}
    query, value = (_ONE, wanted[0]) if len(wanted) == 1 else (_MANY, to_json(wanted).decode())
    rows = direct.run(connection, query, {"trial": trial, "id": value})
    return {found.participant_id: found for found in _assemble(rows)}


def participants_after(
    connection: Connection,
    trial: int,
    *,
    after: str,
    limit: int,
    site: str | None = None,
    state: State | None = None,
    containing: str | None = None,
) -> list[Participant]:
    """A page in order of ID, of those who meet every condition given."""
    values = {"trial": trial, "site": site, "after": after, "limit": limit, "part": containing}
    query = _page(site is not None, state, containing is not None)
    return list(_assemble(direct.run(connection, query, values)))


def every_participant(
    connection: Connection,
    trial: int,
    site: str | None = None,
    state: State | None = None,
    after: str = "",
) -> Iterator[Participant]:
    """All of them in order of ID, a page in memory at a time. Use it inside a snapshot."""
    while page := participants_after(
        connection, trial, site=site, state=state, after=after, limit=_PAGE
    ):
        yield from page
        after = page[-1].participant_id


def infected_after(connection: Connection, trial: int, after: str = "") -> Iterator[Participant]:
    """Everyone with an infection, in order of ID, without a look at the others."""
    own = infections.c
    ids = select(own.participant_id).distinct().where(own.trial == trial)
    ids = ids.order_by(own.participant_id).limit(_PAGE)
    while page := connection.scalars(ids.where(own.participant_id > after)).all():
        yield from find_participants(connection, trial, page).values()
        after = page[-1]


def find_lookalikes(
    connection: Connection, trial: int, likenesses: Iterable[int]
) -> list[tuple[Any, ...]]:
    """(likeness, ID, site) of each participant who has one of these."""
    wanted = {"trial": trial, "id": to_json(list(likenesses)).decode()}
    return direct.run(connection, _LOOKALIKES, wanted)


def likeness_pages(connection: Connection, trial: int) -> Iterator[Sequence[Sequence[Any]]]:
    own = participants.c
    query = select(own.participant_id, own.likeness).where(own.trial == trial)
    yield from connection.execute(query, execution_options={"yield_per": _PAGE}).partitions()


def count_participants(connection: Connection, trial: int) -> int:
    return connection.scalar(select(func.count()).where(participants.c.trial == trial)) or 0


def find_code(connection: Connection, trial: int, code: str) -> str | None:
    """The participant who was given a randomisation code."""
    own = allocations.c
    found: str | None = connection.scalar(
        select(own.participant_id).where(own.code == code, own.trial == trial)
    )
    return found


def allocations_numbered(
    connection: Connection, trial: int, sequences: Iterable[int]
) -> list[tuple[str, bool, Allocation]]:
    """(participant ID, whether a crossover, allocation) for each sequence number that exists."""
    numbers = func.unnest(cast(list(sequences), ARRAY(BigInteger)))
    wanted = numbers.table_valued("number").render_derived()
    found = (
        select(*columns_named(allocations, ("participant_id", "crossover", *Allocation._fields)))
        .where(allocations.c.sequence == wanted.c.number, allocations.c.trial == trial)
        .offset(AS_WRITTEN)
        .lateral()
    )
    query = select(found).select_from(wanted.join(found, true())).order_by(found.c.sequence)
    rows = connection.execute(query)
    return [(who, crossover, Allocation._make(made)) for who, crossover, *made in rows]


def count_allocations(connection: Connection, trial: int) -> tuple[int, int]:
    """First allocations, and crossovers."""
    own = allocations.c
    query = select(func.count().filter(~own.crossover), func.count().filter(own.crossover))
    first, second = connection.execute(query.where(own.trial == trial)).one()
    return first, second


def reported_variants(connection: Connection, trial: int) -> list[str]:
    """The commonest first."""
    own = infections.c
    query = select(own.variant).where(
        own.trial == trial, own.variant.is_not(None), own.status == "confirmed"
    )
    return list(
        connection.scalars(query.group_by(own.variant).order_by(func.count().desc(), own.variant))
    )


def variants_in_order(connection: Connection, trial: int) -> list[tuple[datetime, str]]:
    """The time and variant of each confirmed infection that has one, earliest first."""
    own = infections.c
    query = select(own.infected_at, own.variant).where(
        own.trial == trial, own.variant.is_not(None), own.status == "confirmed"
    )
    return [(at, variant) for at, variant in connection.execute(query.order_by(own.infected_at))]


def has_doses(connection: Connection, trial: int, since: datetime | None = None) -> bool:
    given = select(doses.c.trial).where(doses.c.trial == trial)
    given = given.where(doses.c.given_at >= since) if since else given
    return bool(connection.scalar(select(given.exists())))


def lots_given(connection: Connection, trial: int) -> list[str]:
    own = doses.c
    query = select(own.lot).distinct().where(own.trial == trial, own.lot.is_not(None))
    return sorted(connection.scalars(query))


def duplicates_of(connection: Connection, trial: int) -> list[tuple[str, str]]:
    """The ID of each record that is marked as a duplicate, with that of its original."""
    own = participants.c
    query = select(own.participant_id, own.duplicate_of).where(own.duplicate_of.is_not(None))
    return [(who, of) for who, of in connection.execute(query.where(own.trial == trial))]


def latest_infections(
    connection: Connection, trial: int, most: int, *, confirmed_too: bool
) -> list[tuple[datetime, str | None]]:
    """The time of each, latest first, with its participant's own time zone if they have one."""
    own, theirs = infections.c, participants.c
    zone = select(theirs.timezone).where(
        theirs.trial == own.trial, theirs.participant_id == own.participant_id
    )
    query = select(own.infected_at, zone.scalar_subquery()).where(own.trial == trial)
    query = query if confirmed_too else query.where(own.status != "confirmed")
    rows = connection.execute(query.order_by(own.infected_at.desc()).limit(most))
    return [(at, timezone) for at, timezone in rows]


def put_back_since(connection: Connection, trial: int, lost_since: datetime) -> list[str]:
    """The participants with an allocation that was entered after this restore."""
    own = allocations.c
    query = select(own.participant_id).distinct().where(own.put_back == lost_since)
    return sorted(connection.scalars(query.where(own.trial == trial)))


def count_guessed_offers(connection: Connection, trial: int) -> int:
    own = allocations.c
    doubtful = own.offer_from.in_(("guess", "conflict"))
    query = select(func.count()).where(own.put_back.is_not(None), doubtful)
    return connection.scalar(query.where(own.trial == trial)) or 0


def in_conflict(connection: Connection, trial: int) -> list[str]:
    """Those whose first allocation was put back at a time when its arm was not on offer."""
    own = allocations.c
    doubtful = own.put_back.is_not(None), own.offer_from == "conflict", ~own.crossover
    query = select(own.participant_id).where(own.trial == trial, *doubtful)
    return sorted(connection.scalars(query))
