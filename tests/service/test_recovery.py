"""A restored trial harms no one, and an update of the time zones' rules moves no day."""

import re
import shutil
import subprocess
from importlib import resources

import psycopg
import pytest

from plts import Client
from plts.cli.child import child_service
from plts.trials.allocation import draws
from tests.support.commands import plts
from tests.support.trials import (
    ADMIN_KEY,
    Caller,
    Service,
    Trial,
    enrol,
    infect,
    numbered,
    ok,
    refused,
    send_file,
    warned,
)
from tests.web.console import Console, words


def same_trial_on(service, trial):
    """The trial, with its keys, on another service."""
    moved = Trial(service, trial.id)
    for role in ("statistician", "north", "pharmacist"):
        setattr(moved, role, Caller(service.http, getattr(trial, role).key))
    return moved


def arm_behind(trial, made):
    return ok(trial.pharmacist.get("/codes", code=made["code"]))["arm"]


@pytest.mark.slow
def test_what_a_restore_lost_is_put_back_and_no_draw_repeats(new_database, postgres, tmp_path):
    url, backup = new_database(), new_database()
    settings = {"PLTS_ADMIN_KEY": ADMIN_KEY}
    with (
        child_service(settings | {"PLTS_DATABASE_URL": url}, tmp_path / "log") as child,
        Service(child.url) as first,
    ):
        child.wait_until_ready()
        trial = first.new_trial(blinded=True, policy="rct")
        kept = enrol(trial.north, numbered("kept", 5))
        trial_keys = same_trial_on(first, trial)  # issued before the backup
        dump = subprocess.run([postgres.program("pg_dump"), url], capture_output=True, check=True)
        lost = enrol(trial.north, numbered("lost", 20), "2021-01-02")
        arms = [arm_behind(trial, made) for made in lost]
        infect(trial.north, ["lost-9"], "2021-01-03")
        ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Safety"))
        second_slip = ok(
            trial.north.post("/crossovers", participant_id="kept-0", crossed_at="2021-01-04")
        )
        second_arm = ok(trial.pharmacist.get("/codes", code=second_slip["code"]))
        drawn = {one["draw"] for one in ok(trial.statistician.get("/allocations"))["allocations"]}
        sites_file = trial.north.get("/exports/participants.csv").content

    subprocess.run(
        [postgres.program("psql"), "-q", backup], input=dump.stdout, capture_output=True, check=True
    )
    said = plts("recover", PLTS_DATABASE_URL=backup).stdout
    assert re.search(f"Trial {trial.id} verified.*Trial {trial.id} is paused", said, re.DOTALL)

    with (
        child_service(settings | {"PLTS_DATABASE_URL": backup}, tmp_path / "log") as child,
        Service(child.url) as second,
    ):
        child.wait_until_ready()
        trial = same_trial_on(second, trial_keys)
        office = trial.statistician
        refused(
            trial.north.post("/enrollments", participant_id="new", allocate=True), 409, "paused"
        )
        assert len(ok(office.get("/audit", action="restore"))["entries"]) == 1
        assert ok(trial.north.get("/notices"))["notices"][0]["kind"] == "restored"
        refused(trial.pharmacist.get("/codes", code=lost[0]["code"]), 404, "restored")
        refused(
            trial.north.post("/unblindings", participant_id="lost-0", reason="Ill"), 404, "restored"
        )
        assert warned(
            ok(trial.north.post("/enrollments", participant_id="p", enrolled_at="2021-01-02"))
        ) == ["may_have_been_lost"]
        assert "is running" in plts("recover", PLTS_DATABASE_URL=backup, exits=2).stderr
        console = Console(child.url)
        console.sign_in(office.key)
        assert "open again" in words(console.get("/recovery"))

        slip = {"participant_id": "lost-0", "site": "north", "allocated_at": "2021-01-02"}
        other = next(arm for arm in ("placebo", "vaccine_a") if arm != arms[0])
        for wrong, code in (
            ({"code": lost[1]["code"]}, "code_not_recognised"),
            ({"code": kept[1]["code"], "arm": arms[0]}, "code_in_use"),
            ({"code": lost[0]["code"], "arm": other}, "code_of_another_arm"),
            ({"code": "7K2M"}, "malformed_code"),
        ):
            assert office.post("/enrollments", slip | wrong).json()["code"] == code
        refused(trial.north.post("/enrollments", slip | {"code": lost[0]["code"]}), 403)
        typed = slip | {"code": lost[0]["code"].lower().replace("-", " "), "confirmed": "yes"}
        assert "The allocation is recorded" in words(console.post("/enrol/elsewhere", typed))
        console.http.close()
        ok(office.post("/amendments", close_arms=["placebo"], reason="Safety, again"))
        result = ok(send_file(office, sites_file, keep_codes=True))
        assert [result[kind] for kind in ("allocated", "infections", "crossovers")] == [19, 1, 1]
        assert [arm_behind(trial, made) for made in lost] == arms
        again = ok(trial.pharmacist.get("/codes", code=second_slip["code"]))
        assert (again["arm"], again.get("kept")) == (second_arm["arm"], second_arm.get("kept"))
        old_slip = office.post(
            "/enrollments",
            participant_id="old",
            site="north",
            arm="placebo",
            code="7K2M-9QXD-4HBT",
            allocated_at="2021-01-02",
        )
        assert warned(ok(old_slip)) == ["code_not_checked", "offer_not_known"]

        refused(trial.set_status("resume"), 403, "Only its statistician")
        resumed = office.post(f"/trials/{trial.id}/status", action="resume", reason="Recovered")
        assert ok(resumed)["lost_since"] is None
        new = enrol(trial.north, numbered("new", 20), "2021-01-05")
        assert min(one["sequence"] for one in new) > 1_000_000
        with Client(child.url, office.key) as client:
            listed = list(client.allocations())
        assert [one.participant_id for one in listed] == [
            *numbered("kept", 5),
            *numbered("new", 20),
        ]
        assert not drawn & {one.draw for one in listed[5:]}
        assert office.get("/exports/allocations.csv").text.count("drawn") == 25
        assert trial.assert_verifies()["allocations"] == 25


def test_a_replaced_secret_foretells_nothing_and_past_draws_verify(new_trial):
    trial = new_trial()
    enrol(trial.north, "ab")
    [(leaked,)] = trial.sql("SELECT secret FROM trials WHERE {own}")
    published = ok(trial.north.get("/trial"))["secret_hash"]
    with Client(trial.service.url, trial.statistician.key) as client:
        assert client.replace_secret(reason="A backup was mislaid").secret_hash != published
        enrol(trial.north, "c")
        foretold = [one.draw == draws.draw(leaked, one.sequence) for one in client.allocations()]
    assert foretold == [True, True, False]
    trial.assert_verifies()
    with pytest.raises(psycopg.errors.RaiseException, match="secret to be lost"):
        trial.sql("UPDATE trials SET secret = 'chosen' WHERE {own}")


def test_a_replica_with_other_zone_rules_finds_the_same_days(service, new_trial, tmp_path):
    trial = new_trial(timezone="Africa/Casablanca", stopping={"best_arm": True})
    ok(trial.statistician.post(f"/trials/{trial.id}/sites", name="north", timezone="Asia/Tokyo"))
    ok(trial.statistician.post(f"/trials/{trial.id}/sites", name="south"))
    for caller, who in ((trial.north, "a"), (trial.south, "b")):
        enrol(caller, [who], "2021-01-01")
        infect(caller, [who], "2021-01-09")
    honolulu = resources.files("tzdata.zoneinfo").joinpath("Pacific", "Honolulu")
    for name in ("Africa/Casablanca", "Asia/Tokyo"):
        (tmp_path / name).parent.mkdir()
        shutil.copy(honolulu, tmp_path / name)
    settings = {
        "PLTS_DATABASE_URL": service.database_url,
        "PLTS_ADMIN_KEY": ADMIN_KEY,
        "PYTHONTZPATH": str(tmp_path),
    }

    with child_service(settings, tmp_path / "log") as child, Service(child.url) as replica:
        child.wait_until_ready()
        there = Caller(replica.http, trial.statistician.key)
        assert ok(there.get("/verification"))["ok"]
        for who in "ab":
            ok(there.post("/infections", participant_id=who, infected_at="2021-01-09"), 200)
            ok(
                there.post("/corrections", participant_id=who, retract="infection", reason="Lab"),
                201,
            )

    assert trial.sql("SELECT min(count) FROM tallies WHERE {own}") == [(0,)]
    assert trial.posterior()["events"] == 0
    trial.assert_verifies()


def test_a_negative_count_is_refused(new_trial):
    trial = new_trial()
    enrol(trial.north, "ab")
    infect(trial.north, "a", "2021-01-09")
    trial.sql("UPDATE infections SET infected_at = '2021-01-08' WHERE {own}")
    retraction = trial.north.post(
        "/corrections", participant_id="a", retract="infection", reason="Lab"
    )
    assert refused(retraction, 409)["code"] == "totals_disagree"
    assert trial.posterior()["events"] == 1


@pytest.mark.slow
def test_a_locked_trial_stays_locked_and_the_operator_is_told(new_database, tmp_path):
    settings = {"PLTS_ADMIN_KEY": ADMIN_KEY, "PLTS_DATABASE_URL": new_database()}
    with child_service(settings, tmp_path / "log") as child, Service(child.url) as service:
        child.wait_until_ready()
        trial = service.new_trial()
        for action in ("close", "lock"):
            ok(trial.set_status(action))
    assert f"Trial {trial.id} is locked, and stays so" in plts("recover", **settings).stdout
