"""Connections to Postgres, and the three kinds of transaction that plts uses."""

import copy
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar
from urllib.parse import unquote

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url, select, text
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg

from plts.errors import InvalidInput
from plts.store.connections import BoundedConnection
from plts.store.failures import READ_ONLY, Failures, sqlstate
from plts.store.old_primary import LatestPrimary, OldPrimary
from plts.store.server import standby_is_away
from plts.store.tables import trials

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_LOOKUPS, _RESERVED = 4, 2
FIXED_CONNECTIONS = _LOOKUPS + _RESERVED  # a worker's, beside its two pools
_NETWORK = {
    "application_name": "plts",
    "connect_timeout": 5,
    "tcp_user_timeout": 30_000,
    "keepalives_idle": 15,
}
# A lock's own timeout, which says more, must come first.
_GRACE_SECONDS = 2
# With little memory this spills a megabyte to the database's disk, and needs no privilege.
_SPILL = "SELECT count(*) FROM unnest(array_fill(repeat('x', 1000), ARRAY[1000]))"
_TOO_MUCH_SPILT = "53400"


def parse_url(url: str) -> URL:
    """A `postgresql://` URL, whichever driver it names, for the driver that plts ships with."""
    try:
        parsed = _with_several_hosts(url) or make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("postgres", "postgresql"):
        raise InvalidInput(
            "PLTS_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST/DATABASE: "
            "Postgres is the only database that plts runs on."
        )
    return parsed.set(drivername="postgresql+psycopg")


def _with_several_hosts(url: str) -> URL | None:
    """libpq's `host1:port,host2:port`. Unless the URL says otherwise, the one that takes writes."""
    found = re.fullmatch(r"([\w+]+://(?:[^/?]*@)?)([^/?@]*,[^/?@]*)([/?].*)?", url)
    if found is None:
        return None
    hosts, ports = [], []
    for one in found[2].split(","):
        place = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::(\d+))?", one.strip())
        if place is None:
            raise ValueError("not a host")
        hosts.append(unquote(place[1] or place[2]))
        ports.append(place[3] or "5432")
    rest = make_url(found[1] + (found[3] or ""))
    several = {"host": ",".join(hosts), "port": ",".join(ports)}
    return rest.set(query={"target_session_attrs": "read-write", **rest.query, **several})


def _on_the_best_host(
    open_one: Callable[[dict[str, Any]], BoundedConnection],
    options: dict[str, Any],
    *,
    standby: bool,
) -> BoundedConnection:
    """The host that takes writes, or else a read-only primary, or else a `standby`.

    A standby may be behind, so no request is answered from one.
    """
    try:
        return open_one(options)
    except psycopg.OperationalError as error:
        reached = isinstance(error, OldPrimary) or "read-only" in str(error)
        if options.get("target_session_attrs") == "read-write" and (reached or standby):
            for kind in ("primary", "standby") if standby else ("primary",):
                with suppress(psycopg.OperationalError):
                    return open_one(options | {"target_session_attrs": kind})
        raise


def connect(url: str, patience: float) -> BoundedConnection:
    """A connection of no pool, on which each statement commits. A standby will do."""
    parsed = parse_url(url)
    dialect = PGDialect_psycopg()  # type: ignore[no-untyped-call]
    options = _NETWORK | dialect.create_connect_args(parsed)[1]  # type: ignore[no-untyped-call]
    options.pop("context", None)
    connection = _on_the_best_host(
        lambda chosen: BoundedConnection.connect(autocommit=True, **chosen), options, standby=True
    )
    connection.patience = patience
    return connection


class Database:
    """Separate pools for writing and reading, so that long exports never starve allocation.

    `patience` is the longest that a statement may go unanswered. `disk` is the embedded server's.
    With `primary`, an old primary is passed over. With `standby`, one is read if no primary is up.
    """

    def __init__(
        self,
        url: str,
        *,
        lock_timeout: float = 5,
        pool_size: int = 10,
        patience: float = math.inf,
        disk: Path | None = None,
        primary: LatestPrimary | None = None,
        standby: bool = False,
    ) -> None:
        self._url = parse_url(url)
        self._lock_timeout, self._primary, self._standby = lock_timeout, primary, standby
        self._failures = Failures(disk)
        self._engines: list[Engine] = []
        # Whatever the server's default: each statement after the trial's lock must see all that
        # was committed before it, which only READ COMMITTED gives.
        self._writers = self._engine("READ COMMITTED", pool_size, patience)
        self._readers = self._engine("REPEATABLE READ", pool_size, patience, idle_seconds=600)
        self._lookups = self._engine("AUTOCOMMIT", _LOOKUPS, _GRACE_SECONDS)
        self._reserve = self._engine("READ COMMITTED", _RESERVED, patience / 10, grows=True)

    def reserved(self) -> Self:
        """The same database for brief, urgent work, by connections that nothing long can hold.

        A write that finds them all waiting for other trials' locks opens one more.
        """
        view = copy.copy(self)
        view._writers = self._reserve
        view._readers = self._lookups.execution_options(isolation_level="REPEATABLE READ")
        return view

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Commit on leaving, or roll back on an error."""
        with self._refusing(), self._writers.begin() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Read one consistent state of the database without holding up any writer."""
        with self._refusing(), self._readers.connect() as connection:
            yield connection

    def ask(
        self,
        query: Callable[Concatenate[Connection, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Answer:
        """Run a short, repeatable query without the round trips of BEGIN and COMMIT.

        Every request begins with one, so here a restart that left idle connections dead is found
        and passed over.
        """
        with self._refusing():
            try:
                with self._lookups.connect() as connection:
                    return query(connection, *args, **kwargs)
            except exc.DBAPIError as error:
                if sqlstate(error) == READ_ONLY:
                    self.close()
                elif not error.connection_invalidated:
                    raise
            with self._lookups.connect() as connection:
                return query(connection, *args, **kwargs)

    def require_ready(self) -> None:
        """Refuse as a write would be refused now, without writing anything."""
        self._failures.require_room()
        self.require_standby()
        self.ask(lambda connection: connection.execute(select(trials.c.trial).limit(1)).all())
        with self._refusing(), self._reserve.connect() as connection:
            connection.execute(text("SET LOCAL work_mem = '64kB'"))
            # It locks no row, and a read-only server refuses it all the same.
            connection.execute(select(trials.c.trial).limit(0).with_for_update())
            try:
                connection.execute(text(_SPILL))
            except exc.DBAPIError as error:
                if sqlstate(error) != _TOO_MUCH_SPILT:
                    raise

    def require_standby(self) -> None:
        if self.ask(standby_is_away):
            raise self._failures.standby_away()

    def is_being_served(self) -> bool:
        """Whether another plts is connected. Ask before this one has opened more connections."""
        others = text("""
            SELECT count(*) FROM pg_stat_activity WHERE application_name = 'plts'
            AND datname = current_database() AND pid <> pg_backend_pid()""")
        return bool(self.ask(lambda connection: connection.scalar(others)))

    def close(self) -> None:
        """Close the idle connections. Any later use opens new ones."""
        for engine in self._engines:
            engine.dispose()

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except exc.TimeoutError as error:
            raise self._failures.no_connection() from error
        except exc.DBAPIError as error:
            if sqlstate(error) == READ_ONLY:
                # A session stays read-only, or on the standby, after the cause has gone.
                self.close()
            if refusal := self._failures.refusal(error):
                raise refusal from error
            raise

    def _engine(
        self,
        isolation: str,
        size: int,
        patience: float,
        *,
        idle_seconds: int = 60,
        grows: bool = False,
    ) -> Engine:
        engine = create_engine(
            self._url,
            isolation_level=isolation,
            pool_size=size,
            max_overflow=-1 if grows else 0,
            pool_timeout=self._lock_timeout,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        self._engines.append(engine)

        @event.listens_for(engine, "do_connect")
        def open_best(_dialect: Any, _record: Any, _args: Any, options: Any) -> Any:
            options = _NETWORK | options | {"client_encoding": "utf8"}
            return _on_the_best_host(open_session, options, standby=self._standby)

        def open_session(options: dict[str, Any]) -> BoundedConnection:
            connection = BoundedConnection.connect(**options)
            try:
                # A full pooler accepts the connection, and queues its first statement.
                connection.patience = max(self._lock_timeout, _GRACE_SECONDS)
                connection.execute(_session_settings(self._lock_timeout, idle_seconds))
                if self._primary:
                    self._primary.require(connection)
                connection.commit()
            except OldPrimary:
                connection.close()
                if "," in str(options.get("port")):
                    others = {one: options[one].partition(",")[2] for one in ("host", "port")}
                    with suppress(psycopg.OperationalError):
                        return open_session(options | others)
                raise
            except BaseException:
                connection.close()
                raise
            connection.patience = self._lock_timeout + patience
            return connection

        @event.listens_for(engine, "handle_error")
        def drop_every_pool(context: Any) -> None:
            # After a restart all idle connections are dead: spare each pool finding that out.
            if context.is_disconnect:
                for other in self._engines:
                    if other is not engine:
                        other.dispose()

        return engine


def _session_settings(lock_timeout: float, idle_seconds: int) -> str:
    return f"""
        SET lock_timeout = {round(lock_timeout * 1000)};
        -- A frozen replica must not keep a trial's lock.
        SET idle_in_transaction_session_timeout = {idle_seconds * 1000};
        SET timezone = 'UTC';
        SET datestyle = 'ISO';
        SET extra_float_digits = 1;
        -- Plans are cached while a trial is still small, when a scan looks cheapest.
        SET enable_seqscan = off;
        SET jit = off;
        -- An acknowledged write must be on disk. Stricter values stay as they are.
        SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'
    """
