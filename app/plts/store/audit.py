"""Queries on the audit trail."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import Connection, text

from plts.store.records import Entry

_COLUMNS = ", ".join(Entry._fields)
_PAGE = 2000


@dataclass(frozen=True)
class Filter:
    participant_id: str | None = None
    action: str | None = None
    actor: str | None = None
    since: datetime | None = None
    until: datetime | None = None

    def conditions(self) -> str:
        tests = {"since": "at >= :since", "until": "at < :until"}
        given = [name for name, value in asdict(self).items() if value is not None]
        clauses = [tests.get(name, f"{name} = :{name}") for name in given]
        if self.action not in (None, "enrol", "allocate"):
            # Spelled out, so that a cached plan may use the partial index of the rare actions.
            clauses.append("action NOT IN ('enrol', 'allocate')")
        return "".join(f" AND {clause}" for clause in clauses)


def entries_after(
    connection: Connection,
    trial: int,
    chosen: Filter,
    after: int | None,
    limit: int,
    *,
    newest_first: bool = False,
) -> list[Entry]:
    beyond, order, start = ("<", "DESC", 2**62) if newest_first else (">", "ASC", -(2**62))
    query = text(f"""
        SELECT {_COLUMNS} FROM audit WHERE trial = :trial AND number {beyond} :after
        {chosen.conditions()} ORDER BY number {order} LIMIT :limit""")
    values = {"trial": trial, "after": start if after is None else after, "limit": limit}
    return [Entry._make(row) for row in connection.execute(query, values | asdict(chosen))]


def entry_pages(connection: Connection, trial: int, chosen: Filter) -> Iterator[list[Entry]]:
    """The whole trail in order, a page in memory at a time. Use it inside a snapshot."""
    after = None
    while page := entries_after(connection, trial, chosen, after, _PAGE):
        yield page
        after = page[-1].number


def neighbours(
    connection: Connection, trial: int, first: int, last: int
) -> dict[int, tuple[bool, bool]]:
    """For each change to a participant among these entries, two facts about that participant.

    Whether `old` is what their previous change left, and whether this is their latest change.
    """
    change = "action NOT IN ('read_unblinded', 'unblind')"
    same = f"participant_id = a.participant_id AND trial = a.trial AND {change}"
    query = text(f"""
        SELECT number,
            old IS NULL OR old IS NOT DISTINCT FROM (
                SELECT new FROM audit WHERE {same} AND number < a.number
                ORDER BY number DESC LIMIT 1),
            NOT EXISTS (SELECT FROM audit WHERE {same} AND number > a.number OFFSET 0)
        FROM audit AS a WHERE trial = :trial AND number BETWEEN :first AND :last
            AND participant_id IS NOT NULL AND {change}""")
    rows = connection.execute(query, {"trial": trial, "first": first, "last": last})
    return {number: (follows, latest) for number, follows, latest in rows}


def records_with_infections(connection: Connection, trial: int) -> Iterator[str]:
    """The `new` value of each change that could have left a participant with an infection."""
    query = text("""
        SELECT new FROM audit WHERE trial = :trial AND action NOT IN ('enrol', 'allocate')
            AND action IN ('report_infection', 'correct') AND new LIKE '%"infections":%'""")
    yield from connection.scalars(query, {"trial": trial}, execution_options={"yield_per": _PAGE})
