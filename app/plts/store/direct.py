"""Statements run on the driver's own cursor, for the few that every allocation makes.

SQLAlchemy describes a result's columns anew at each call, and a new cursor looks up its decoders
anew. For these wide rows that cost more than Postgres took to answer.
"""

from collections.abc import Mapping
from typing import Any

import psycopg
from sqlalchemy import Connection, exc


def run(connection: Connection, sql: str, values: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """`sql` names its values as %(name)s. Errors are raised as SQLAlchemy would raise them."""
    driver = connection.connection.driver_connection
    assert isinstance(driver, psycopg.Connection)
    cursors: dict[str, psycopg.Cursor[Any]] = connection.info.setdefault("cursors", {})
    try:
        # A cursor keeps its last values and rows, so one that carried many is not kept.
        cursor = cursors.pop(sql, None) or driver.cursor(binary=True)
        cursor.execute(sql, values)
        rows = [] if cursor.rownumber is None else cursor.fetchall()
    except psycopg.Error as error:
        if lost := driver.closed:
            connection.invalidate()
        raise exc.DBAPIError.instance(
            None, None, error, psycopg.Error, connection_invalidated=lost
        ) from error
    if len(rows) < 10 and sum(len(v) for v in values.values() if isinstance(v, str)) < 20_000:
        cursors[sql] = cursor
    return rows
