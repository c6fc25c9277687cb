"""What guards access: its log, passwords, spent codes, and unblindings that wait to be logged."""

import json
import unicodedata
from contextlib import closing

import pytest
from sqlalchemy import text

from plts.cli.child import child_service
from plts.errors import InvalidInput
from plts.records.trial import Person
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.people.credentials import hash_password
from plts.trials.recovery import mark_restored
from plts.trials.verification.walk import verify
from tests.service.test_every_column import Tampered
from tests.support.commands import plts
from tests.support.trials import ADMIN_KEY, Service, enrol, ok
from tests.support.waiting import until
from tests.web import people
from tests.web.people import Browser

SOMEONE = Person("id", "x@example.org", "X", False, False, None, None, None, [], {})


@pytest.mark.parametrize(
    "password", ["administrator", "1qaz2wsx3edc", unicodedata.normalize("NFD", "값닭삶흙"), "ﷺ㍿x7"]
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


@pytest.fixture(scope="module")
def apart(new_database, tmp_path_factory):
    """A service of its own, and the data directory that its option names."""
    url, home = new_database(), tmp_path_factory.mktemp("apart")
    settings = {"PLTS_DATABASE_URL": url, "PLTS_ADMIN_KEY": ADMIN_KEY}
    with child_service(settings, home / "log", options=("--data-dir", str(home))) as child:
        child.wait_until_ready()
        with Service(child.url, url, child.log) as service:
            yield service, home


@pytest.mark.slow
def test_no_recovery_code_outlasts_a_restore(apart):
    service, _ = apart
    nurse = people.Person(service)
    first, second, *_ = nurse.set_up_factor(nurse.join(service.new_trial().id, "site", "north"))

    def signs_in(code):
        return Browser(service.url).as_person(nurse, code=code).is_success

    assert signs_in(first)
    with closing(Database(service.database_url)) as database:
        mark_restored(database)
    assert not signs_in(second)
    assert signs_in(nurse.code())


@pytest.mark.slow
def test_an_unblinding_that_cannot_be_logged_holds_up_no_other(apart):
    service, home = apart
    trial = service.new_trial(blinded=True)
    enrol(trial.north, ["007"])
    lost = {"trial": trial.id, "by": "Duty", "at": "2021-01-01T00:00Z"}
    lost["request"] = {"participant_id": "008", "reason": "Ill"}
    (home / "unblindings").mkdir()
    (home / "unblindings" / "0.json").write_text("{")
    (home / "unblindings" / "00.json").write_text(json.dumps(lost))
    settings = {"PLTS_DATABASE_URL": service.database_url, "PLTS_DATA_DIR": home}

    def logged():
        entries = ok(trial.statistician.get("/audit", action="unblind"))["entries"]
        return [one["participant_id"] for one in entries]

    plts("unblind", trial.id, "007", "--by", "Duty", "--reason", "Ill", **settings)
    until(logged)
    assert "00.json cannot be logged yet" in service.log.read_text()
    enrol(trial.north, ["008"])
    assert "0.json still waits" in plts("unblind", "--log", exits=2, **settings).stderr
    assert logged() == ["007", "008"]
