"""The tables are declared once, and the statements follow the declarations."""

from contextlib import closing

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import Column, Integer, MetaData, inspect

from plts.contract import requests
from plts.errors import Fault
from plts.store import tables
from plts.store.database import Database
from plts.store.migrate import migrate
from plts.trials import life_cycle
from plts.trials.access import ADMINISTRATOR, Caller
from plts.trials.allocation import amendments
from plts.trials.ledger.transaction import open_ledger
from plts.trials.recording import enrolment, infections
from plts.trials.recording.batches import write_batch, write_one
from plts.trials.verification.walk import verify
from tests.support.trials import ARMS

STATISTICIAN = Caller("Statistician", "statistician", 1)


@pytest.fixture
def url(new_database):
    return new_database()


@pytest.fixture
def database(url):
    with closing(Database(url)) as database:
        migrate(database)
        yield database


def create_trial(database):
    request = requests.NewTrial(id="t", arms=ARMS, clock="replay")
    life_cycle.create_trial(database, ADMINISTRATOR, request)


def differences(database, schema):
    """Indexes, constraints and triggers are the migrations' alone."""
    only_columns = {"include_object": lambda _, __, kind, *___: kind in ("table", "column")}
    with database.snapshot() as connection:
        return compare_metadata(MigrationContext.configure(connection, opts=only_columns), schema)


def test_the_declarations_are_the_migrated_schema(database):
    assert differences(database, tables.SCHEMA) == []
    with database.snapshot() as connection:
        for name, table in tables.SCHEMA.tables.items():
            stored = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert stored == [column.name for column in table.primary_key], name


def test_the_comparison_notices_a_column_that_no_migration_makes(database):
    spoilt = MetaData()
    for table in tables.SCHEMA.tables.values():
        table.to_metadata(spoilt)
    spoilt.tables["fits"].append_column(Column("forgotten", Integer))
    assert [found[0] for found in differences(database, spoilt)] == ["add_column"]


def test_a_new_column_with_a_default_breaks_no_write(database, url):
    with psycopg.connect(url) as connection:
        for name in tables.SCHEMA.tables:
            connection.execute(f"ALTER TABLE {name} ADD later integer NOT NULL DEFAULT 7")
    create_trial(database)
    new = requests.NewEnrollment(participant_id="a", enrolled_at="2021-01-01", allocate=True)
    write_one(database, STATISTICIAN, enrolment.enrol, new)
    report = requests.NewInfection(participant_id="a", infected_at="2021-01-05")
    write_one(database, STATISTICIAN, infections.report_infection, report)
    amendments.amend(database, STATISTICIAN, requests.Amendment(reason="Test", burn_in=5))
    assert verify(database, STATISTICIAN).ok
    with psycopg.connect(url) as connection:
        for name in ("participants", "allocations", "infections", "audit", "tallies", "designs"):
            assert connection.execute(f"SELECT DISTINCT later FROM {name}").fetchall() == [(7,)]


def test_a_misspelt_key_is_an_error(database):
    create_trial(database)

    def write(**row):
        with open_ledger(database, STATISTICIAN) as ledger:
            ledger.trail.record("look")
            ledger.writes.add(tables.designs, {"version": 2, "design": "{}", **row})

    with pytest.raises(KeyError, match="raeson"):
        write(created_at="2021-01-01", raeson="Test")


def test_a_batch_sees_its_own_writes_from_many_pages_before(database):
    create_trial(database)
    ids = [*range(1300), 0, 700]
    batch = [requests.NewEnrollment(participant_id=f"p{n}", allocate=True) for n in ids]
    made = write_batch(database, STATISTICIAN, enrolment.enrol, batch).reply
    assert [one.sequence for one in made[-3:]] == [1300, 1, 701]
    assert verify(database, STATISTICIAN).ok


def test_a_warning_reaches_its_own_item_alone(database):
    create_trial(database)

    def warning_of_b(ledger, request):
        if request.participant_id == "b":
            ledger.warn(Fault("Mind the gap.", code="gap"))
        return enrolment.enrol(ledger, request)

    batch = [requests.NewEnrollment(participant_id=who) for who in "abc"]
    made = write_batch(database, STATISTICIAN, warning_of_b, batch).reply
    assert [one.model_dump().get("warnings") for one in made] == [
        None,
        [{"code": "gap", "message": "Mind the gap."}],
        None,
    ]


def test_an_entry_of_a_new_kind_about_a_participant_is_no_repeat_and_verifies(database):
    create_trial(database)
    request = requests.NewEnrollment(participant_id="a")
    write_one(database, STATISTICIAN, enrolment.enrol, request)

    def note(ledger, request):
        ledger.trail.record("note", participant_id=request.participant_id, new={"text": "Called"})

    assert write_one(database, STATISTICIAN, note, request).created
    assert verify(database, STATISTICIAN).ok
