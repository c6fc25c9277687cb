"""Queries on participants, each with their allocations and infections."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, text

from plts.store import direct
from plts.store.records import Allocation, Infection, Participant

_OWN = len(Participant._fields) - 2
_ALLOCATION = slice(_OWN + 1, _OWN + 1 + len(Allocation._fields))
_INFECTION = slice(_ALLOCATION.stop, None)
_PAGE = 2000


@cache
def _with_records(chosen: str) -> str:
    """Join the participants that a query chooses to their records.

    OFFSET 0 keeps each join a lookup by key, whatever the planner believes of a young table.
    """
    own = ", ".join(f"p.{field}" for field in Participant._fields[:_OWN])
    same = "trial = p.trial AND participant_id = p.participant_id OFFSET 0"
    return f"""
        SELECT {own}, a.*, i.* FROM ({chosen}) AS p
        LEFT JOIN LATERAL (
            SELECT crossover, {", ".join(Allocation._fields)} FROM allocations WHERE {same}
        ) AS a ON true
        LEFT JOIN LATERAL (
            SELECT {", ".join(Infection._fields)} FROM infections WHERE {same}
        ) AS i ON true
        ORDER BY p.participant_id, a.crossover, i.infected_at"""


def _assemble(rows: Sequence[tuple[Any, ...]]) -> Iterator[Participant]:
    for _, group in groupby(rows, itemgetter(0)):
        allocations: dict[bool, Allocation] = {}
        infections: dict[object, Infection] = {}
        for row in group:
            if row[_OWN] is not None:
                allocations[row[_OWN]] = Allocation._make(row[_ALLOCATION])
            if row[_INFECTION.start] is not None:
                infections[row[_INFECTION.start]] = Infection._make(row[_INFECTION])
        yield Participant._make(
            (*row[:_OWN], tuple(allocations.values()), tuple(infections.values()))
        )


_ONE = "SELECT * FROM participants WHERE trial = %(trial)s AND participant_id = %(id)s"
_MANY = f"""
    SELECT found.* FROM json_array_elements_text(%(id)s::json) AS wanted(id),
    LATERAL ({_ONE.replace("%(id)s", "wanted.id")} OFFSET 0) AS found"""


def find_participants(
    connection: Connection, trial: int, ids: Iterable[str]
) -> dict[str, Participant]:
    wanted = list(set(ids))
    if not wanted:
        return {}
    chosen, value = (_ONE, wanted[0]) if len(wanted) == 1 else (_MANY, to_json(wanted).decode())
    rows = direct.run(connection, _with_records(chosen), {"trial": trial, "id": value})
    return {found.participant_id: found for found in _assemble(rows)}


def participants_after(
    connection: Connection, trial: int, *, site: str | None, after: str, limit: int
) -> list[Participant]:
    """A page in order of ID, of one site or of all."""
    chosen = f"""
        SELECT * FROM participants WHERE trial = %(trial)s AND participant_id > %(after)s
        {"" if site is None else "AND site = %(site)s"} ORDER BY participant_id LIMIT %(limit)s"""
    values = {"trial": trial, "site": site, "after": after, "limit": limit}
    return list(_assemble(direct.run(connection, _with_records(chosen), values)))


def every_participant(
    connection: Connection, trial: int, site: str | None = None
) -> Iterator[Participant]:
    """All of them in order of ID, a page in memory at a time. Use it inside a snapshot."""
    after = ""
    while page := participants_after(connection, trial, site=site, after=after, limit=_PAGE):
        yield from page
        after = page[-1].participant_id


def count_participants(connection: Connection, trial: int) -> int:
    query = text("SELECT count(*) FROM participants WHERE trial = :trial")
    return int(connection.scalar(query, {"trial": trial}))


def find_code(connection: Connection, trial: int, code: str) -> str | None:
    """The participant who was given a randomisation code."""
    query = text("SELECT participant_id FROM allocations WHERE code = :code AND trial = :trial")
    found: str | None = connection.scalar(query, {"trial": trial, "code": code})
    return found


def allocations_numbered(
    connection: Connection, trial: int, sequences: Iterable[int]
) -> list[tuple[str, bool, Allocation]]:
    """(participant ID, whether a crossover, allocation) for each sequence number that exists."""
    query = text(f"""
        SELECT found.* FROM unnest(CAST(:sequences AS bigint[])) AS wanted(number), LATERAL (
            SELECT participant_id, crossover, {", ".join(Allocation._fields)} FROM allocations
            WHERE sequence = wanted.number AND trial = :trial OFFSET 0
        ) AS found ORDER BY sequence""")
    rows = connection.execute(query, {"trial": trial, "sequences": list(sequences)})
    return [(row[0], row[1], Allocation._make(row[2:])) for row in rows]
