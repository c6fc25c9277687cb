"""Queries on the totals that are kept beside the records: risk sets and tallies."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import Connection, Row, text


class StoredRiskTable(NamedTuple):
    strata: list[str]
    loss: list[int]
    cells: bytes


def read_risk_table(connection: Connection, trial: int) -> StoredRiskTable:
    query = text("SELECT strata, loss, cells FROM risk_tables WHERE trial = :trial")
    row = connection.execute(query, {"trial": trial}).first()
    if row is None:
        return StoredRiskTable([], [], b"")
    return StoredRiskTable(row.strata, [int(value) for value in row.loss], row.cells)


def write_risk_table(connection: Connection, trial: int, table: StoredRiskTable) -> None:
    query = text("""
        INSERT INTO risk_tables
        VALUES (:trial, CAST(:strata AS text[]), CAST(:loss AS numeric[]), :cells)
        ON CONFLICT (trial) DO UPDATE
        SET strata = excluded.strata, loss = excluded.loss, cells = excluded.cells""")
    connection.execute(query, {"trial": trial, **table._asdict()})


def sum_risk_changes(
    connection: Connection, trial: int, spans: Sequence[tuple[str, int, int]]
) -> Sequence[Row[*tuple[Any, ...]]]:
    """For each (stratum, from, until) span, by position: the sums by arm over from <= t < until."""
    query = text("""
        SELECT span.position - 1 AS position, sums.*
        FROM json_array_elements(CAST(:spans AS json)) WITH ORDINALITY AS span(ends, position),
        LATERAL (
            SELECT arm, sum(at_risk)::bigint AS at_risk, sum(entry_days)::bigint AS entry_days,
                sum(case_entry_days)::bigint AS case_entry_days
            FROM risk_changes WHERE trial = :trial AND stratum = ends ->> 0
                AND time >= (ends ->> 1)::bigint AND time < (ends ->> 2)::bigint
            GROUP BY arm
        ) AS sums""")
    return connection.execute(query, {"trial": trial, "spans": to_json(spans).decode()}).all()


def tallies_by(connection: Connection, trial: int, column: str) -> Sequence[Row[*tuple[Any, ...]]]:
    """(value, measure, count), summed over all but `column`: day, site or arm."""
    name = {"day": "day", "site": "site", "arm": "arm"}[column]
    query = text(f"""
        SELECT {name}, measure, sum(count)::bigint FROM tallies WHERE trial = :trial
        GROUP BY 1, 2 HAVING sum(count) <> 0 ORDER BY 1""")
    return connection.execute(query, {"trial": trial}).all()


def latest_day(connection: Connection, trial: int) -> int | None:
    """The last day on which anything is recorded to have happened."""
    query = text("SELECT max(day) FROM tallies WHERE trial = :trial AND count <> 0")
    day: int | None = connection.scalar(query, {"trial": trial})
    return day


def reporting_delays(connection: Connection, trial: int) -> Sequence[Row[*tuple[Any, ...]]]:
    query = text("""
        SELECT site, count(*) AS reports, max(days) AS longest,
            percentile_cont(0.5) WITHIN GROUP (ORDER BY days) AS median,
            percentile_cont(0.9) WITHIN GROUP (ORDER BY days) AS ninetieth_percentile
        FROM (
            SELECT extract(day FROM reported_at - infected_at)::integer AS days, (
                SELECT site FROM participants
                WHERE trial = i.trial AND participant_id = i.participant_id)
            FROM infections AS i WHERE trial = :trial
        ) AS delays GROUP BY site ORDER BY site""")
    return connection.execute(query, {"trial": trial}).all()


def all_tallies(connection: Connection, trial: int) -> dict[tuple[int, str, str, int], int]:
    query = text("""
        SELECT day, site, measure, arm, count FROM tallies WHERE trial = :trial AND count <> 0""")
    return {tuple(row[:4]): row[4] for row in connection.execute(query, {"trial": trial})}


def pooled_risk_changes(
    connection: Connection, trial: int, times: Sequence[int]
) -> Sequence[Row[*tuple[Any, ...]]]:
    """(position, arm, sum) over all strata; `position` is the first of `times` that it tells on."""
    query = text("""
        SELECT width_bucket(time, CAST(:times AS bigint[])), arm, sum(at_risk)::bigint
        FROM risk_changes WHERE trial = :trial GROUP BY 1, 2""")
    return connection.execute(query, {"trial": trial, "times": list(times)}).all()
