"""A request that waits for a lock is judged by what was committed while it waited."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import psycopg
import pytest

from plts.contract.people import PersonChange
from plts.contract.requests import Unblinding
from plts.errors import Unauthenticated
from plts.store.database import Database
from plts.store.people import lock_accounts
from plts.trials import unblinding
from plts.trials.access import ADMINISTRATOR, Caller, hash_key, key_holder
from plts.trials.allocation.randomisation import allocate
from plts.trials.people import accounts, keys
from tests.support.trials import enrol, ok
from tests.support.waiting import until
from tests.web.people import Person

EMERGENCY = Unblinding(participant_id="p", reason="Emergency")


@pytest.fixture(scope="module")
def database(service):
    with closing(Database(service.database_url, lock_timeout=600)) as database:
        yield database


def wait_for_waiters(service, count):
    waiting = """SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock'"""
    with psycopg.connect(service.database_url, autocommit=True) as connection:
        until(lambda: connection.execute(waiting).fetchone()[0] == count)


def hold_trial(holder, trial):
    holder.execute("SELECT FROM trials WHERE id = %s FOR UPDATE", [trial.id])


@pytest.mark.parametrize(
    "action",
    [partial(unblinding.unblind, request=EMERGENCY), partial(allocate, participant_id="q")],
)
def test_a_request_behind_its_own_keys_revocation_is_refused(service, database, new_trial, action):
    trial = new_trial(blinded=True)
    enrol(trial.north, ["p"])
    enrol(trial.north, ["q"], allocate=False)
    caller = key_holder(database, hash_key(trial.north.key))

    with ThreadPoolExecutor(2) as threads, psycopg.connect(service.database_url) as holder:
        hold_trial(holder, trial)
        threads.submit(keys.revoke_key, database, ADMINISTRATOR, trial.id, caller.key_id)
        wait_for_waiters(service, 1)
        behind = threads.submit(action, database, caller)
        wait_for_waiters(service, 2)

    with pytest.raises(Unauthenticated, match="revoked"):
        behind.result()
    assert ok(trial.monitor.get("/audit", action="unblind"))["entries"] == []
    assert trial.assert_verifies()["allocations"] == 1


def test_a_person_who_is_suspended_while_they_wait_is_refused(service, database, new_trial):
    trial, nurse = new_trial(blinded=True), Person(service)
    enrol(trial.north, ["p"])
    role = nurse.invite(trial.id, "site", "north")["id"]
    number = key_holder(database, hash_key(trial.north.key)).trial
    caller = Caller(nurse.name, "site", number, "north", role, nurse.id)

    with ThreadPoolExecutor(1) as threads, psycopg.connect(service.database_url) as holder:
        hold_trial(holder, trial)
        behind = threads.submit(unblinding.unblind, database, caller, EMERGENCY)
        wait_for_waiters(service, 1)
        suspension = PersonChange(suspended=True, reason="Left")
        accounts.change_person(database, ADMINISTRATOR, nurse.id, suspension)

    with pytest.raises(Unauthenticated, match="access has been ended"):
        behind.result()


def test_two_administrators_cannot_both_remove_the_other(service, database):
    ids = [
        ok(service.admin.post("/administrators", email=Person(service).email, name=name))["person"]
        for name in ("One", "Other")
    ]
    removal = PersonChange(administrator=False, reason="Left")

    with ThreadPoolExecutor(2) as threads, database.transaction() as holder:
        lock_accounts(holder)
        tries = []
        for own, other in (ids, ids[::-1]):
            caller = Caller("Administrator", "administrator", key_id=own, person=own)
            tries.append(threads.submit(accounts.change_person, database, caller, other, removal))
            wait_for_waiters(service, len(tries))

    assert not tries[0].result().administrator
    assert isinstance(tries[1].exception(), Unauthenticated)
