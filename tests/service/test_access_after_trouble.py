"""What guards access: a lodged head covers its log, and a password is no common one."""

import unicodedata
from contextlib import closing

import pytest
from sqlalchemy import text

from plts.errors import InvalidInput
from plts.records.trial import Person
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.people.credentials import hash_password
from plts.trials.verification.walk import verify
from tests.service.test_every_column import Tampered
from tests.support.trials import ok

SOMEONE = Person("id", "x@example.org", "X", False, False, None, None, None, [], {})


@pytest.mark.parametrize(
    "password", ["administrator", "1qaz2wsx3edc", unicodedata.normalize("NFD", "값닭삶흙")]
)
def test_a_common_or_short_password_is_refused(password):
    with pytest.raises(InvalidInput):
        hash_password(password, password, SOMEONE)


def test_a_lodged_head_covers_the_access_log(service, new_trial):
    trial = new_trial()
    office, invited = trial.statistician, {"email": f"{trial.id}@example.org", "name": "Gone"}
    person = ok(service.admin.post(f"/trials/{trial.id}/members", invited | {"role": "monitor"}))
    ok(service.admin.post(f"/people/{person['person']}/changes", suspended=True, reason="Left"))
    head = ok(office.get("/audit/head"))["head"]
    assert ok(office.get("/audit/head"))["head"] == head
    with closing(Database(service.database_url)) as database, database.snapshot() as connection:
        caller = key_holder(database, hash_key(office.key))
        assert verify(Tampered(connection), caller, head).ok
        connection.execute(text("SET LOCAL session_replication_role = replica"))
        connection.execute(text("DELETE FROM access_log; DELETE FROM people"))
        assert "access log has lost" in verify(Tampered(connection), caller, head).mismatch
