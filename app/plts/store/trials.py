"""Queries on trials, their designs, fits and recommendations."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import Connection, Row, Select, bindparam, func, literal_column, select, update
from sqlalchemy.dialects.postgresql import insert

from plts.contract.values import Status
from plts.records.trial import Trial
from plts.refusals.access import AccessRefusal
from plts.refusals.requests import RequestRefusal
from plts.store import direct, tables
from plts.store.server import TIMELINE
from plts.store.tables import columns_named, designs, fits, keys, retired_secrets, trials

TRIAL_COLUMNS = columns_named(trials, (one.name for one in fields(Trial) if one.name != "now"))

_LOCKED = (
    select(*TRIAL_COLUMNS)
    .where(trials.c.trial == direct.given("trial"))
    .with_for_update(key_share=True)
    .subquery("locked")
)
# A plain read would see the key as it was before the wait for the trial. A locking one does not.
_REVOKED = (
    select(keys.c.revoked_at.is_not(None))
    .where(keys.c.id == direct.given("key_id"), keys.c.trial == _LOCKED.c.trial)
    .correlate(_LOCKED)
    .with_for_update(read=True, of=keys)
)
_FAILED_OVER = select(tables.server.c.timeline < TIMELINE).scalar_subquery()
# Whoever holds the lock gives way soon to a large import's rows, or an emergency would wait too.
_SHORT_LOCK_TIMEOUT = func.set_config(*map(literal_column, ("'lock_timeout'", "'250ms'", "true")))
# These are outside the subquery, so they come after any wait for the lock.
_LOCK = direct.sql_of(
    select(
        _LOCKED,
        func.clock_timestamp(),
        _REVOKED.scalar_subquery(),
        _FAILED_OVER,
        _SHORT_LOCK_TIMEOUT,
    )
)
_TRIALS: Select[*tuple[Any, ...]] = select(*TRIAL_COLUMNS, func.now())
_READ = _TRIALS.where(trials.c.trial == bindparam("trial"))


def lock_trial(connection: Connection, trial: int, key_id: str | None = None) -> Trial:
    """Wait for the trial's turn, and hold it to the end of the transaction."""
    [(*stored, now, revoked, failed_over, _)] = direct.run(
        connection, _LOCK, {"trial": trial, "key_id": key_id}
    )
    if failed_over:
        raise RequestRefusal.database_failed_over()
    if revoked:
        raise AccessRefusal.key_revoked()
    return Trial(*stored, now=now)  # type: ignore[misc]


def read_trial(connection: Connection, trial: int) -> Trial:
    return Trial(*connection.execute(_READ, {"trial": trial}).one())


def all_trials(connection: Connection) -> list[Trial]:
    return [Trial(*row) for row in connection.execute(_TRIALS.order_by(trials.c.id))]


def find_trial(connection: Connection, trial_id: str) -> int | None:
    found: int | None = connection.scalar(select(trials.c.trial).where(trials.c.id == trial_id))
    return found


def insert_trial(
    connection: Connection,
    trial_id: str,
    secret: bytes,
    design_json: str,
    arms: int,
    status: Status,
) -> int | None:
    """The new trial's number, or None if the ID is taken."""
    new = insert(trials).values(
        id=trial_id,
        secret=secret,
        created_at=func.now(),
        status=status,
        design_json=design_json,
        allocated=[0] * arms,
        followed=[0] * arms,
    )
    made: int | None = connection.scalar(
        new.on_conflict_do_nothing(index_elements=[trials.c.id]).returning(trials.c.trial)
    )
    return made


def design_versions(connection: Connection, trial: int) -> Sequence[Row[*tuple[Any, ...]]]:
    query = select(designs).where(designs.c.trial == trial).order_by(designs.c.version)
    return connection.execute(query).all()


def replace_draft(connection: Connection, trial: Trial) -> None:
    """Postgres refuses this once the trial has left its draft."""
    first = update(designs).where(designs.c.trial == trial.trial)
    connection.execute(first.values(design=trial.design_json, created_at=trial.now))


def read_fit(connection: Connection, trial: int, number: int) -> str | None:
    query = select(fits.c.fit).where(fits.c.trial == trial, fits.c.number == number)
    found: str | None = connection.scalar(query)
    return found


def fits_of_period(connection: Connection, trial: int, period: int) -> list[tuple[int, str]]:
    """The number and text of each fit that was made for this period, in order."""
    query = select(fits.c.number, fits.c.fit).where(fits.c.period == period, fits.c.trial == trial)
    return sorted((number, fit) for number, fit in connection.execute(query))


def periods_of_fits(connection: Connection, trial: int) -> list[int]:
    """That of each fit that was made for one, in order."""
    query = select(fits.c.period).where(fits.c.trial == trial, fits.c.period.is_not(None))
    return list(connection.scalars(query.order_by(fits.c.number)))


def recommendations(connection: Connection, trial: int) -> Sequence[Row[*tuple[Any, ...]]]:
    own = tables.recommendations.c
    query = select(*own).where(own.trial == trial).order_by(own.day, own.rule, own.arm)
    return connection.execute(query).all()


def count_fits(connection: Connection, trial: int) -> tuple[int, int]:
    """How many there are, and the highest number among them."""
    query = select(func.count(), func.max(fits.c.number)).where(fits.c.trial == trial)
    count, last = connection.execute(query).one()
    return count, last or 0


def replace_secret(connection: Connection, trial: Trial, secret: bytes) -> None:
    """The old one is kept, for past draws are verified by it."""
    connection.execute(insert(retired_secrets).values(trial=trial.trial, secret=trial.secret))
    connection.execute(update(trials).where(trials.c.trial == trial.trial).values(secret=secret))
    trial.secret = secret


def every_secret(connection: Connection, trial: Trial) -> list[bytes]:
    retired = select(retired_secrets.c.secret).where(retired_secrets.c.trial == trial.trial)
    return [*connection.scalars(retired), trial.secret]
