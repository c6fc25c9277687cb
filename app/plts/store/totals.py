"""Queries on the totals that are kept beside the records: risk sets and tallies."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    ColumnElement,
    Connection,
    Integer,
    Row,
    Select,
    Text,
    any_,
    bindparam,
    cast,
    column,
    delete,
    extract,
    func,
    literal_column,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import insert

from plts.records.trial import RiskPlace, RiskSums
from plts.store.direct import AS_WRITTEN
from plts.store.tables import (
    columns_named,
    infections,
    participants,
    risk_changes,
    risk_tables,
    tallies,
)

Rows = Sequence[Row[*tuple[Any, ...]]]


class StoredRiskTable(NamedTuple):
    strata: list[str]
    loss: list[int]
    cells: bytes


def _total(counts: ColumnElement[Any]) -> ColumnElement[int]:
    return cast(func.sum(counts), BigInteger).label(counts.name)


_TABLES = select(risk_tables).where(risk_tables.c.trial == bindparam("trial"))
_OF_AN_ENDPOINT = _TABLES.where(risk_tables.c.endpoint == bindparam("endpoint"))
_SOME_TABLES = _OF_AN_ENDPOINT.where(
    risk_tables.c.cohort == any_(bindparam("cohorts", type_=ARRAY(BigInteger)))
)
_NEW_TABLE = insert(risk_tables)
_WRITE_TABLE = _NEW_TABLE.on_conflict_do_update(
    index_elements=risk_tables.primary_key,
    set_={name: _NEW_TABLE.excluded[name] for name in StoredRiskTable._fields},
)


def read_risk_tables(
    connection: Connection, trial: int, endpoint: int, cohorts: Iterable[int] | None = None
) -> dict[int, StoredRiskTable]:
    """An endpoint's that are stored, of these cohorts or of all."""
    query = _OF_AN_ENDPOINT if cohorts is None else _SOME_TABLES
    rows = connection.execute(
        query, {"trial": trial, "endpoint": endpoint, "cohorts": list(cohorts or ())}
    )
    return {
        row.cohort: StoredRiskTable(row.strata, [int(value) for value in row.loss], row.cells)
        for row in rows
    }


def write_risk_tables(
    connection: Connection, trial: int, endpoint: int, tables: Mapping[int, StoredRiskTable]
) -> None:
    own = {"trial": trial, "endpoint": endpoint}
    rows = [{**own, "cohort": cohort, **one._asdict()} for cohort, one in tables.items()]
    connection.execute(_WRITE_TABLE, rows)


def delete_risk_tables(
    connection: Connection, trial: int, endpoint: int, cohorts: list[int]
) -> None:
    own = risk_tables.c
    theirs = (own.trial == trial, own.endpoint == endpoint, own.cohort.in_(cohorts))
    connection.execute(delete(risk_tables).where(*theirs))


def endpoints_with_tables(connection: Connection, trial: int) -> set[int]:
    return set(
        connection.scalars(select(risk_tables.c.endpoint).where(risk_tables.c.trial == trial))
    )


@cache
def _sums_of_spans(of_a_cohort: bool) -> Select[*tuple[Any, ...]]:
    own = risk_changes.c
    spans = (
        func.json_array_elements(cast(bindparam("spans", type_=Text), JSON))
        .table_valued(column("ends", JSON), with_ordinality="position")
        .render_derived()
    )
    stratum, since, until = (spans.c.ends[at].as_string() for at in range(3))
    sums = select(own.arm, _total(own.at_risk)).where(
        own.trial == bindparam("trial"),
        own.endpoint == bindparam("endpoint"),
        own.stratum == stratum,
        own.time >= cast(since, BigInteger),
        own.time < cast(until, BigInteger),
    )
    if of_a_cohort:
        # The second condition lets a cached plan use the cohorts' partial index.
        sums = sums.where(own.cohort == bindparam("cohort"), own.cohort != literal_column("0"))
    found = sums.group_by(own.arm).lateral()
    return select((spans.c.position - 1).label("position"), found).select_from(
        spans.join(found, true())
    )


def sum_risk_changes(
    connection: Connection,
    trial: int,
    endpoint: int,
    cohort: int,
    spans: Sequence[tuple[str, int, int]],
) -> Rows:
    """For each (stratum, from, until) span, by position: net entries by arm in from <= t < until.

    The cohort 0 stands for all of them.
    """
    values = {
        "trial": trial,
        "endpoint": endpoint,
        "cohort": cohort,
        "spans": to_json(spans).decode(),
    }
    return connection.execute(_sums_of_spans(cohort != 0), values).all()


def risk_change_pages(connection: Connection, trial: int, endpoint: int | None) -> Iterator[Rows]:
    """An endpoint's rows, or all, as the fields of a `RiskPlace` and then of its `RiskSums`."""
    query = select(*columns_named(risk_changes, (*RiskPlace._fields, *RiskSums._fields)))
    if endpoint is not None:
        query = query.where(risk_changes.c.endpoint == endpoint)
    found = connection.execute(
        query.where(risk_changes.c.trial == trial), execution_options={"yield_per": 10_000}
    )
    yield from found.partitions()


def completions_before(connection: Connection, trial: int, time: int) -> dict[int, int]:
    """By arm: the people whose follow_up_days had run out before this tick."""
    own = risk_changes.c
    query = select(own.arm, _total(own.completions)).where(
        own.trial == trial, own.endpoint == 0, own.time < time
    )
    return {arm: count for arm, count in connection.execute(query.group_by(own.arm)).all() if count}


def tallies_by(connection: Connection, trial: int, name: str, until: int | None = None) -> Rows:
    """(value, measure, count), summed over all but the column named: day, site or arm."""
    own = tallies.c
    return connection.execute(
        select(own[name], own.measure, _total(own["count"]))
        .where(own.trial == trial, true() if until is None else own.day <= until)
        .group_by(own[name], own.measure)
        .having(func.sum(own["count"]) != 0)
        .order_by(own[name])
    ).all()


def tally_by_arm(connection: Connection, trial: int, measure: str, until: int) -> dict[int, int]:
    own = tallies.c
    query = select(own.arm, _total(own["count"])).group_by(own.arm)
    chosen = query.where(own.trial == trial, own.measure == measure, own.day <= until)
    return dict(connection.execute(chosen).all())


def span_of_days(connection: Connection, trial: int) -> tuple[int, int] | None:
    days = select(func.min(tallies.c.day), func.max(tallies.c.day))
    first, last = connection.execute(
        days.where(tallies.c.trial == trial, tallies.c.count > 0)
    ).one()
    return None if first is None else (first, last)


def latest_days(connection: Connection, trial: int, most: int) -> Rows:
    """(day, how much is recorded of it), for the latest days on which anything happened."""
    own = tallies.c
    days = select(own.day, _total(own["count"])).where(own.trial == trial).group_by(own.day)
    query = days.having(func.sum(own["count"]) != 0).order_by(own.day.desc()).limit(most)
    return connection.execute(query).all()


def all_tallies(connection: Connection, trial: int) -> dict[tuple[int, str, str, int], int]:
    own = tallies.c
    place = (own.day, own.site, own.measure, own.arm)
    query = select(*place, _total(own["count"])).where(own.trial == trial).group_by(*place)
    rows = connection.execute(query.having(func.sum(own["count"]) != 0))
    return {(day, site, measure, arm): count for day, site, measure, arm, count in rows}


def reporting_delays(connection: Connection, trial: int) -> Rows:
    own = infections.c
    theirs = (
        select(participants.c.site)
        .where(
            participants.c.trial == own.trial, participants.c.participant_id == own.participant_id
        )
        .where(participants.c.excluded.is_(None))
        .offset(AS_WRITTEN)
        .lateral()
    )
    days = cast(extract("day", own.reported_at - own.infected_at), Integer)
    delays = (
        select(days.label("days"), theirs.c.site)
        .select_from(infections.join(theirs, true()))
        .where(own.trial == trial, own.status != "rejected")
        .subquery()
        .c
    )
    query = select(
        delays.site,
        func.count().label("reports"),
        func.max(delays.days).label("longest"),
        func.percentile_cont(0.5).within_group(delays.days).label("median"),
        func.percentile_cont(0.9).within_group(delays.days).label("ninetieth_percentile"),
    )
    return connection.execute(query.group_by(delays.site).order_by(delays.site)).all()
