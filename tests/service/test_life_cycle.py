"""Pausing, closing and locking a trial; issuing and revoking keys."""

import pytest

from plts.cli.child import child_service
from tests.support.trials import ADMIN_KEY, Caller, Service, enrol, infect, ok, refused


@pytest.mark.parametrize("action", ["pause", "close"])
def test_a_stopped_trial_allocates_no_one_new_but_takes_reports(new_trial, action):
    trial = new_trial()
    [made] = enrol(trial.north, ["old"])
    ok(trial.north.post("/enrollments", participant_id="waiting", enrolled_at="2021-01-01"))

    ok(trial.set_status(action))

    refused(trial.north.get("/allocate", participant_id="waiting"), 409, action)
    refused(trial.north.post("/enrollments", participant_id="new", allocate=True), 409, action)
    assert ok(trial.north.get("/allocate", participant_id="old")) == made
    infect(trial.north, ["old"], "2021-01-09")
    assert trial.set_status("resume").status_code == (200 if action == "pause" else 409)
    trial.assert_verifies()


def test_a_locked_trial_takes_nothing(new_trial):
    trial = new_trial(stopping={"best_arm": True})
    [made] = enrol(trial.north, ["p"])
    refused(trial.set_status("lock"), 409, "must be closed")
    ok(trial.set_status("close"))
    ok(trial.set_status("lock"))

    for path, body in {
        "/enrollments": {"participant_id": "q", "arm": "placebo"},
        "/infections": {"participant_id": "p", "infected_at": "2021-01-09"},
        "/withdrawals": {"participant_id": "p", "withdrawn_at": "2021-01-09"},
        "/crossovers": {"participant_id": "p"},
        "/corrections": {"participant_id": "p", "site": "west", "reason": "Test"},
        "/amendments": {"power": 2, "reason": "Test"},
        "/looks": {},
        f"/trials/{trial.id}/status": {"action": "resume", "reason": "Test"},
    }.items():
        refused(trial.statistician.post(path, body), 409, "locked")
    assert ok(trial.north.get("/allocate", participant_id="p")) == made
    trial.assert_verifies()


def test_a_key_is_stored_hashed_and_dies_when_revoked(service, new_trial):
    trial = new_trial()
    site = trial.north
    [stored] = trial.sql("SELECT keys::text FROM keys WHERE {own}")
    assert site.key not in stored[0]

    keys = f"/trials/{trial.id}/keys"
    [listed] = ok(service.admin.get(keys))
    assert "key" not in listed
    enrol(site, ["p"])
    assert ok(service.admin.request("DELETE", f"{keys}/{listed['id']}"))["revoked_at"]

    refused(site.get("/allocate", participant_id="p"), 401, "revoked")
    refused(site.get("/trial"), 401, "revoked")
    refused(service.admin.post(keys, name="x", role="site"), 422, "site is needed")
    refused(service.admin.post(keys, name="x", role="monitor", site="north"), 422, "left out")
    trial.assert_verifies()


def test_a_key_reaches_its_own_trial_only(new_trial):
    one, other = new_trial(), new_trial()
    enrol(one.north, ["p"])

    refused(other.statistician.get("/allocate", participant_id="p"), 404)
    closing = other.statistician.post(f"/trials/{one.id}/status", action="close", reason="Test")
    refused(closing, 404, "Unknown trial")


def test_wrong_keys_are_limited_without_locking_out_sites(service, new_trial, tmp_path):
    issued = new_trial().north.key
    settings = {
        "PLTS_DATABASE_URL": service.database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PLTS_METRICS_KEY": "the-scraper-of-the-tests",
        "PLTS_FAILED_SIGN_INS_PER_MINUTE": "3",
    }
    with child_service(settings, tmp_path / "log") as child, Service(child.url) as limited:
        child.wait_until_ready()
        scraper = Caller(limited.http, settings["PLTS_METRICS_KEY"])
        refused(scraper.get("/trials"), 403)

        guesses = [Caller(limited.http, f"guess-{n}").get("/trials") for n in range(4)]

        assert [guess.status_code for guess in guesses] == [401, 401, 401, 429]
        assert guesses[-1].headers["retry-after"] == "60"
        refused(limited.admin.get("/trials"), 429)  # a right guess looks like a wrong one
        ok(Caller(limited.http, issued).get("/trial"))
        assert 'route="/trials",status="429"} 2.0' in scraper.get("/metrics").text
