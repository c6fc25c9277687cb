"""A change to any column of any table is caught, or the column is listed as harmless."""

from contextlib import closing, contextmanager
from datetime import datetime, timedelta

import pytest
from sqlalchemy import JSON, exc, inspect, select, text, update

from plts.contract.files import ImportOptions
from plts.store import tables
from plts.store.database import Database
from plts.trials import recovery
from plts.trials.access import hash_key, key_holder
from plts.trials.ledger.transaction import open_ledger
from plts.trials.transfer import imports
from plts.trials.verification.walk import verify
from tests.support.trials import ARMS, enrol, infect, numbered, ok
from tests.web.people import Person

CANNOT_MATTER = {
    "sessions": "They decide no result, and all that is done in one is audited under its holder.",
    "guesses": "They only slow down sign-ins, each of which the access log has.",
    "uses": "They only say when access was last used, and which notices are marked as new.",
    "outbox": "Mail holds no more than a link. The notices themselves are checked.",
    "server": "It is about the cluster and the upgrade, and changes no record.",
    "fits.fitted_at": "Nothing reads it. An allocation's own entry has the time.",
    "tallies.batch": "Only sums over the batches are ever read.",
    "risk_changes.batch": "Only sums over the batches are ever read.",
}
# Emptying these only makes the service work them out again.
CACHES = {"trials.fit"}
# No change to one of these alone gets past the constraints.
REFUSED_BY_POSTGRES = {"trials.trial", "allocations.source"}
WORDS = {
    "status": ["paused", "rejected"],
    "role": ["monitor", "committee", "site", "pharmacist"],
    "withdrawal_kind": ["died"],
    "scope": ["site"],
    "held_by": ["arm"],
    "offer_from": ["guess"],
}
COLUMNS = [
    column
    for table in tables.SCHEMA.tables.values()
    for column in table.c
    if not {table.name, f"{table.name}.{column.name}"} & CANNOT_MATTER.keys()
]


@pytest.fixture(scope="module")
def database(service):
    with closing(Database(service.database_url)) as database:
        yield database


@pytest.fixture(scope="module")
def caller(service, database):
    """The statistician of a trial that has a row in every table, and a value in most columns."""
    rules = {"control_certainty": 0.6, "settling_days": 0, "harm_alpha": 0.05}
    trial = service.new_trial(
        blinded=True,
        timezone="Europe/Paris",
        follow_up_days=90,
        factors={"age": ["young", "old"]},
        stopping=rules,
    )
    office, own = trial.statistician, f"/trials/{trial.id}"
    caller = key_holder(database, hash_key(office.key))
    ok(office.post(f"{own}/sites", name="north", timezone="Asia/Tokyo", cap=99))
    ok(office.post(f"{own}/sites", name="south"))
    spare = ok(service.admin.post(f"{own}/keys", name="Spare", role="monitor"))["id"]
    ok(service.admin.request("DELETE", f"{own}/keys/{spare}"))
    consent = {"consented_at": "2020-12-30", "eligibility_confirmed": True}
    enrol(trial.north, numbered("n", 4), factors={"age": "old"}, **consent)
    nurse = Person(service)
    nurse.set_up_factor(nurse.join(trial.id, "site", "north"))
    Person(service).invite(trial.id, "monitor")
    ok(trial.north.post("/unblindings", participant_id="n-0", reason="Anaphylaxis"))
    dose = {"number": 1, "given_at": "2021-01-02", "lot": "L7", "arm": "placebo"}
    ok(office.post("/doses", [dose | {"participant_id": who} for who in ("n-0", "n-3")]))
    for arm in ARMS:
        enrol(office, numbered(arm, 3), arm=arm, site="south")
    infect(office, numbered("placebo", 2), "2021-01-04")
    ok(office.post("/withdrawals", participant_id="n-0", withdrawn_at="2021-01-05", reason="Moved"))
    ok(
        trial.north.post(
            "/corrections",
            participant_id="n-1",
            exclude="duplicate",
            duplicate_of="n-2",
            reason="Twice",
        )
    )
    ok(
        office.post(
            "/corrections", participant_id="vaccine_a-0", allocated_at="2021-01-02", reason="Log"
        )
    )
    ok(office.post("/withdrawals", participant_id="n-0", withdrawn_at="2021-01-08", kind="died"))
    for who in ("n-0", "n-2"):
        event = {"began_at": "2021-01-03", "term": f"Fit of {who}", "related": True}
        ok(office.post("/adverse-events", participant_id=who, **event))
    held = ok(office.post("/holds", lot="L8", reason="Cloudy"))["id"]
    ok(office.post("/doses", dose | {"participant_id": "n-2", "lot": "L8"}))
    ok(office.post(f"/holds/{held}/lift", reason="Clear"))
    ok(trial.north.post("/holds", participant_id="n-0", reason="Anaphylaxis"))
    file = (
        b"id,site,arm,enrolled_at,infected_at,variant,excluded\n"
        + b"f1,south,placebo,2021-01-01,2021-01-06,delta,\n"
        + b"f2,south,vaccine_a,2021-01-01,,,randomised_in_error\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(imports, "_MOST_UNDER_THE_LOCK", 0)
        imports.import_file(database, caller, file, ImportOptions())
    ok(office.post("/amendments", close_arms=["placebo"], reason="Advice"))
    with open_ledger(database, caller) as ledger:
        recovery._mark(ledger)
    ok(office.post(f"{own}/status", action="resume", reason="Recovered"))
    ok(trial.north.post("/crossovers", participant_id="n-3", crossed_at="2021-01-09"))
    enrol(trial.north, ["last"], "2021-01-10")
    trial.assert_verifies()
    return caller


class Tampered:
    """Stands for the database, as one transaction that is never committed sees it."""

    def __init__(self, connection):
        self.connection = connection

    @contextmanager
    def snapshot(self):
        yield self.connection


def nudged(value, kind):
    match value:
        case None if isinstance(kind, JSON):
            return {"age": "old"}
        case dict():
            return {"age": "young"}
        case None:
            return {datetime: datetime.now().astimezone(), str: "{}", int: 1, float: 0.5}[
                kind.python_type
            ]
        case bool():
            return not value
        case datetime():
            return value + timedelta(seconds=1)
        case bytes():
            return bytes([value[0] ^ 1]) + value[1:] if value else b"1" * 64
        case list():
            return [nudged(value[0], kind), *value[1:]] if value else ["0"]
        case str():
            return value[:-1] + ("1" if value.endswith("0") else "0")
    return value + 1


def changes_to(connection, column, trial):
    """For the first row, the last, and the first with a value: other values, and none."""
    table = column.table
    keys = list(table.primary_key)
    own = [table.c.trial == trial] if "trial" in table.c else []
    rows = connection.execute(
        select(column.label("value"), *keys).where(*own).order_by(*keys)
    ).all()
    assert rows, f"the trial has no row in {table.name}: give it one"
    filled = next((row for row in rows if row.value is not None), rows[0])
    for value, *key in {tuple(row[1:]): row for row in (rows[0], filled, rows[-1])}.values():
        others = [row.value for row in rows if row.value not in (value, None)][:1]
        emptied = [None] if column.nullable and value is not None else []
        if f"{table.name}.{column.name}" in CACHES:
            emptied = []
        others += [one for one in WORDS.get(column.name, ()) if one != value]
        for new in (*others, nudged(value, column.type), *emptied):
            yield (
                update(table)
                .where(*(one == at for one, at in zip(keys, key, strict=True)))
                .values({column: new})
            )


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: f"{column.table.name}.{column.name}")
@pytest.mark.slow
def test_a_change_is_caught(database, caller, column):
    tried = 0
    with database.snapshot() as connection:
        connection.execute(text("SET LOCAL session_replication_role = replica"))
        for change in list(changes_to(connection, column, caller.trial)):
            with connection.begin_nested() as savepoint:
                try:
                    assert connection.execute(change).rowcount == 1
                except exc.DBAPIError:
                    pass  # a constraint refuses it
                else:
                    tried += 1
                    assert not verify(Tampered(connection), caller).ok, change.compile().params
                savepoint.rollback()
    assert tried or f"{column.table.name}.{column.name}" in REFUSED_BY_POSTGRES


def test_the_untouched_trial_verifies_in_the_same_way(database, caller):
    with database.snapshot() as connection:
        assert verify(Tampered(connection), caller).ok


def test_no_table_is_unknown_to_this_test(database):
    with database.snapshot() as connection:
        assert set(inspect(connection).get_table_names()) == {
            *tables.SCHEMA.tables,
            "alembic_version",
        }
