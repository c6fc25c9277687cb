"""The one statement that stores a transaction's rows, built from the tables' declarations."""

from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from sqlalchemy import (
    CTE,
    JSON,
    Column,
    Integer,
    Select,
    Table,
    cast,
    func,
    literal_column,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from plts.store import direct, tables
from plts.store.tables import columns_named, trials
from plts.store.trials import TRIAL_COLUMNS

Shape = tuple[Table, tuple[str, ...]]  # a table, and the columns that some rows give

# A trigger refuses a statement that so much as names the others.
TRIAL_STATE = [
    one for one in TRIAL_COLUMNS if one.key not in ("trial", "id", "secret", "created_at")
]
# What becomes of a row whose key is stored already. In any other table that is an error.
_ON_CONFLICT: dict[Table, Literal["replace", "add", "keep"]] = {
    tables.participants: "replace",
    tables.sites: "replace",
    tables.holds: "replace",
    tables.risk_changes: "add",
    tables.tallies: "add",
    tables.recommendations: "keep",
}


@cache
def batched_write(shapes: tuple[Shape, ...], state_names: tuple[str, ...]) -> str:
    """Takes `trial`, its new `state`, and the rows of each shape as `rows_0`, ...: all JSON.

    Columns that the rows do not give take their defaults; a key that is no column raises KeyError.
    """
    insertions = [_insertion(*shape, f"rows_{at}") for at, shape in enumerate(shapes)]
    if not state_names:
        return direct.sql_of(select(literal_column("1")).add_cte(*insertions))
    changed = [one for one in TRIAL_STATE if one.name in state_names]
    state = _from_json(trials, changed, "state").subquery("state")
    return direct.sql_of(
        update(trials)
        .where(trials.c.trial == direct.given("trial"))
        .values({one: state.c[one.name] for one in changed})
        .add_cte(*insertions)
    )


def _insertion(table: Table, names: tuple[str, ...], rows: str) -> CTE:
    columns = columns_named(table, names)
    given = _from_json(table, columns, rows).add_columns(cast(direct.given("trial"), Integer))
    new = insert(table).from_select([*columns, table.c.trial], given)
    conflict = _ON_CONFLICT.get(table)
    if conflict == "keep":
        new = new.on_conflict_do_nothing()
    elif conflict:
        changes = {
            one: new.excluded[one.key] + one if conflict == "add" else new.excluded[one.key]
            for one in columns
            if not one.primary_key
        }
        new = new.on_conflict_do_update(index_elements=table.primary_key, set_=changes)
    return new.cte(f"new_{rows}")


def _from_json(table: Table, columns: Iterable[Column[Any]], rows: str) -> Select[*tuple[Any, ...]]:
    parsed = func.json_populate_recordset(
        literal_column(f"NULL::{table.name}"), cast(direct.given(rows), JSON)
    )
    return select(parsed.table_valued(*(one.name for one in columns)))
