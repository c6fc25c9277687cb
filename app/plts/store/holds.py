"""Queries on holds."""

from sqlalchemy import Connection, select

from plts.records.hold import Hold
from plts.store.tables import columns_named, holds


def trial_holds(connection: Connection, trial: int) -> list[Hold]:
    """Oldest first, with those that have been lifted."""
    query = select(*columns_named(holds, Hold._fields)).where(holds.c.trial == trial)
    return [*map(Hold._make, connection.execute(query.order_by(holds.c.placed_at, holds.c.id)))]
