"""A hold stops dosing and randomisation at once, can be lifted, and unblinds no one."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest

from plts.client import Client
from tests.service.test_one_validator import correct, dose, record
from tests.support.trials import ADMIN_KEY, enrol, numbered, ok, refused, send_file, warned

TWO_DOSES = {"blinded": True, "dose_days": [0, 21]}


def hold(caller, reason="Review", **target):
    return caller.post("/holds", reason=reason, **target)


def lift(caller, placed):
    return caller.post(f"/holds/{placed['id']}/lift", reason="Cleared")


def kinds(caller):
    return [one["kind"] for one in ok(caller.get("/notices"))["notices"]][::-1]


def look_up(trial, who="p", **more):
    return ok(trial.pharmacist.get("/codes", code=record(trial, who)["allocation"]["code"], **more))


def withheld(caller):
    due = ok(caller.get("/doses/due"))["doses"]
    return {one["participant_id"] for one in due if one.get("do_not_give")}


@pytest.fixture
def trial(new_trial):
    trial = new_trial(**TWO_DOSES)
    enrol(trial.statistician, ["p"], arm="vaccine_a", site="north")
    enrol(trial.statistician, ["q"], arm="placebo", site="north")
    enrol(trial.statistician, ["far"], arm="vaccine_a", site="south")
    return trial


@pytest.mark.parametrize(
    ("target", "stopped", "seen_blind"),
    [
        ({}, {"p", "q", "far"}, {"p", "q"}),
        ({"site": "north"}, {"p", "q"}, {"p", "q"}),
        ({"participant_id": "p"}, {"p"}, {"p"}),
        ({"arm": "vaccine_a"}, {"p", "far"}, set()),
    ],
)
def test_a_hold_stops_dosing_until_it_is_lifted(trial, target, stopped, seen_blind):
    office = trial.statistician
    placed = ok(hold(office, **target), 201)
    assert ok(hold(office, **target), 200)["id"] == placed["id"]
    assert (withheld(office), withheld(trial.north)) == (stopped, seen_blind)
    found = look_up(trial)
    assert (found["do_not_give"], warned(found)) == (True, ["dosing_on_hold"])

    [warning] = warned(ok(dose(trial.pharmacist, 1, "2021-01-01"), 201))
    assert warning == ("dose_despite_hold" if seen_blind else "held_product_given")
    assert warning in kinds(office)
    assert [one["kind"] for one in ok(office.get("/deviations"))["deviations"]] == [warning]
    assert len(ok(trial.monitor.get("/deviations"))["deviations"]) == bool(seen_blind)

    assert ok(lift(office, placed), 201)["lifted_at"]
    ok(lift(office, placed), 200)
    assert (withheld(office), "do_not_give" in look_up(trial)) == (set(), False)
    assert warned(ok(dose(trial.pharmacist, 2, "2021-01-22"))) == []
    trial.assert_verifies()


def test_no_one_is_randomised_into_a_hold(new_trial):
    trial = new_trial(policy="rct")
    office, newcomer = trial.statistician, {"participant_id": "p", "allocate": True}
    ok(trial.north.post("/enrollments", participant_id="p"))
    for target in ({}, {"site": "north"}, {"participant_id": "p"}):
        placed = ok(hold(office, **target))
        refused(trial.north.post("/enrollments", newcomer), 409, "on hold")
        ok(lift(office, placed))
    placed = ok(hold(office, arm="vaccine_a"))
    assert {x["arm"] for x in enrol(office, numbered("a", 60))} == {"placebo", "vaccine_b"}
    other = ok(hold(office, arm="vaccine_b"))
    assert "cannot_randomise" in warned(other)
    refused(trial.north.post("/enrollments", newcomer), 409, "on hold")
    ok(lift(office, placed))
    assert {x["arm"] for x in enrol(office, numbered("b", 60))} == {"placebo", "vaccine_a"}
    listed = ok(office.get("/allocations"))["allocations"]
    assert {x["arm"] for x in listed if x.get("do_not_give")} == {"vaccine_b"}
    trial.assert_verifies()


def test_each_role_holds_and_lifts_only_what_is_its_own(trial, service):
    doctor, office = trial.caller("investigator", "north"), trial.statistician
    for caller, targets in (
        (trial.north, [{}, {"site": "north"}, {"arm": "placebo"}, {"lot": "L"}]),
        (trial.pharmacist, [{}, {"site": "north"}, {"arm": "placebo"}]),
        (trial.monitor, [{}, {"participant_id": "p"}]),
    ):
        for target in targets:
            refused(hold(caller, **target), 403)
    refused(hold(trial.north, participant_id="far"), 404)
    refused(hold(office, site="North"), 422, "north")
    refused(hold(office, arm="vaccine_c"), 422)
    refused(hold(office, arm="placebo", lot="L"), 422, "place a hold for each")
    refused(hold(service.admin), 403, "/trials/{trial_id}/holds")

    nurses, doctors = (ok(hold(x, participant_id="p")) for x in (trial.north, doctor))
    refused(lift(trial.south, nurses), 404)
    refused(lift(trial.pharmacist, nurses), 403)
    refused(lift(trial.north, doctors), 403)
    assert warned(ok(lift(doctor, nurses))) == ["still_held"]
    assert "participant_hold_lifted" not in kinds(trial.pharmacist)

    with Client(service.url, ADMIN_KEY) as admin:
        placed = admin.place_hold(trial=trial.id, site="south", reason="Flood")
        assert [one.id for one in admin.holds(trial=trial.id)] == [placed.id]
        assert admin.lift_hold(placed.id, trial=trial.id, reason="Dry").lift_reason == "Dry"
    path = f"/trials/{trial.id}/holds/{ok(hold(office))['id']}/lift"
    refused(service.admin.post(path, reason="No"), 403)


def test_a_reason_reaches_no_one_whom_it_could_unblind(trial):
    ok(hold(trial.north, "Anaphylaxis", participant_id="p"))
    ok(hold(trial.pharmacist, "Got vaccine_a", participant_id="q"))
    ok(hold(trial.pharmacist, "vaccine_a is cloudy", lot="A-1"))
    ok(hold(trial.statistician, "Three deaths on vaccine_a"))

    def read(caller):
        return "".join(caller.get(path).text for path in ("/holds", "/audit", "/notices"))

    for blinded in (trial.north, trial.monitor):
        assert ("Anaphylaxis" in read(blinded), "vaccine_a" in read(blinded)) == (True, False)
        assert "A-1" not in read(blinded)
    assert [one["reason"] for one in ok(trial.pharmacist.get("/holds"))] == [
        *(None, "Got vaccine_a", "vaccine_a is cloudy", None)
    ]


def test_blinded_roles_see_of_an_arms_hold_just_what_they_see_of_stop_dosing(new_trial):
    seen = []
    for route, body in (
        ("/holds", {"arm": "vaccine_a"}),
        ("/amendments", {"stop_dosing": ["vaccine_a"]}),
    ):
        trial = new_trial(**TWO_DOSES)
        enrol(trial.statistician, ["p"], arm="vaccine_a", site="north")
        site, monitor = trial.north, trial.monitor
        assert "stop_is_visible" in warned(ok(trial.statistician.post(route, reason="Why", **body)))
        given = ok(dose(site, 1, "2021-01-01"))
        ok(dose(trial.pharmacist, 2, "2021-01-22", arm="placebo"))
        trail = [
            (one["action"], one["actor"], one["reason"], [*(one["new"] or ())])
            for one in ok(monitor.get("/audit"))["entries"]
        ]
        exported = monitor.get("/exports/doses.csv").text
        lists = [ok(monitor.get(path)) for path in ("/holds", "/notices", "/deviations")]
        own = ok(site.get("/participant", participant_id="p"))
        seen.append((given, trail, exported, lists, [*own], [*own["allocation"]], own["doses"]))
        assert lists == [[], {"notices": []}, {"deviations": [], "next": None}]
    assert seen[0] == seen[1]


def test_a_stand_in_takes_over_no_event_and_hides_no_earlier_error(trial):
    office = trial.statistician
    ok(dose(office, 1, "2021-01-01"))
    ok(office.post("/doses", participant_id="far", number=1, given_at="2021-01-01", arm="placebo"))
    ok(hold(office, arm="vaccine_a"))
    ok(dose(office, 2, "2021-01-22", arm="placebo"))
    ok(office.post("/withdrawals", participant_id="p", withdrawn_at="2021-01-23", kind="died"))
    assert [one["arm"] for one in ok(office.get("/analysis/safety"))["events"]] == ["vaccine_a"]
    listed = ok(trial.monitor.get("/deviations"))["deviations"]
    assert [one["participant_id"] for one in listed if one["kind"] == "wrong_product"] == ["far"]
    trial.assert_verifies()


def test_adding_a_lot_neither_erases_a_deviation_nor_makes_one(trial):
    office, other = (
        trial.statistician,
        {"participant_id": "q", "number": 1, "given_at": "2021-01-01"},
    )
    ok(office.post("/doses", other))
    placed = ok(hold(office))
    ok(dose(office, 1, "2021-01-01"))
    ok(office.post("/doses", other | {"lot": "A"}))
    ok(lift(office, placed))
    ok(correct(office, dose=1, lot="A"))
    assert [one["participant_id"] for one in ok(office.get("/deviations"))["deviations"]] == ["p"]


def test_a_lot_is_held_however_it_is_spelt(trial):
    ok(dose(trial.pharmacist, 1, "2021-01-01", lot="AB-12"))
    assert warned(ok(hold(trial.pharmacist, lot="AB-21"))) == ["lot_never_given"]
    assert warned(ok(hold(trial.pharmacist, lot="ab 12"))) == []
    assert look_up(trial, "q")["held_lots"] == ["AB-21", "ab 12"]
    assert ["do_not_give" in look_up(trial, "q", lot=x) for x in ("AB12", "C")] == [True, False]
    assert "held_lots" not in ok(trial.north.get("/doses/due"))
    assert warned(ok(dose(trial.north, 2, "2021-01-22", lot="AB-12"))) == []
    assert [one.get("held_by") for one in record(trial)["doses"]] == [None, "lot"]


def test_a_live_dose_is_judged_by_when_it_was_given(new_trial):
    trial = new_trial(clock="live", dose_days=[0, 1, 2], dose_window_days=9)
    now = datetime.now(UTC)
    enrol(trial.statistician, ["p"], str(now.date() - timedelta(3)), arm="placebo", site="north")
    placed = ok(hold(trial.north, participant_id="p"))
    assert warned(ok(dose(trial.north, 1, str(now.date() - timedelta(2))))) == []
    during = datetime.now(UTC).isoformat()
    ok(lift(trial.north, placed))
    assert warned(ok(dose(trial.north, 2, during))) == ["dose_despite_hold"]
    assert warned(ok(correct(trial.north, dose=2, given_at=now.isoformat()))) == []
    assert ok(trial.monitor.get("/deviations"))["deviations"] == []
    trial.assert_verifies()


def test_a_pause_offers_to_hold_dosing_too(trial, service):
    sites = f"/trials/{trial.id}/site-changes"
    pause = {"name": "north", "paused": True, "reason": "The fridge failed"}
    assert warned(ok(service.admin.post(sites, pause))) == ["dosing_goes_on"]
    assert warned(ok(service.admin.post(sites, pause | {"hold_dosing": True}), 201)) == []
    assert withheld(trial.statistician) == {"p", "q"}
    assert warned(ok(service.admin.post(sites, pause | {"paused": False}))) == ["hold_remains"]
    status, body = f"/trials/{trial.id}/status", {"reason": "Review", "hold_dosing": True}
    refused(service.admin.post(status, body | {"action": "close"}), 422, "only with a pause")
    ok(service.admin.post(status, body | {"action": "pause"}))
    assert withheld(trial.statistician) == {"p", "q", "far"}
    trial.assert_verifies()


def test_nothing_is_given_after_follow_up_or_the_lock(new_trial):
    trial = new_trial(follow_up_days=30, **TWO_DOSES)
    enrol(trial.north, ["p"])
    enrol(trial.north, ["q"], "2021-02-05")
    assert (warned(look_up(trial)), warned(look_up(trial, "q"))) == (["follow_up_is_over"], [])
    for action in ("close", "lock"):
        ok(trial.set_status(action))
    assert (warned(look_up(trial, "q")), withheld(trial.north)) == (["trial_is_over"], {"q"})


def test_holds_and_their_deviations_are_exported_and_imported(trial, new_trial):
    office, copy = trial.statistician, new_trial(**TWO_DOSES)
    ok(lift(office, ok(hold(office, "=1+1", site="north"))))
    ok(hold(office, arm="vaccine_a"))
    ok(dose(office, 1, "2021-01-01"))
    last = ok(hold(trial.north, participant_id="q"))
    ok(send_file(copy.statistician, office.get("/exports/participants.csv").text))
    text = office.get("/exports/holds.csv").text
    refused(send_file(copy.north, text), 403)
    refused(send_file(copy.statistician, text.replace("vaccine_a", "other")), 422, "Row 3")
    refused(send_file(copy.statistician, text.replace("=1+1", "é").encode("cp1252") + b"\x81"), 422)
    assert (
        ok(send_file(copy.statistician, text.replace("hold_id", "Hold ID"), dry_run=True))["holds"]
        == 3
    )
    assert ok(send_file(copy.statistician, text, dry_run=True))["holds"] == 3
    assert ok(copy.statistician.get("/holds")) == []
    assert [ok(send_file(copy.statistician, text))["holds"] for _ in "12"] == [3, 0]
    for path in ("/holds", "/deviations"):
        assert ok(copy.statistician.get(path)) == ok(office.get(path))
    ok(lift(office, last))
    assert ok(send_file(copy.statistician, office.get("/exports/holds.csv").text))["holds"] == 1
    assert next(csv.DictReader(io.StringIO(text)))["reason"] != "=1+1"
    copy.assert_verifies()


@pytest.mark.parametrize(
    "change",
    ["UPDATE holds SET lifted_at = now() WHERE {own}", "UPDATE trials SET holds = '' WHERE {own}"],
)
def test_a_hold_cannot_be_lifted_behind_the_trail(trial, change):
    ok(hold(trial.statistician))
    trial.sql(change)
    assert "list of holds" in trial.verification()["mismatch"]


def test_a_new_trial_cannot_begin_with_an_arm_on_hold(service):
    body = {"id": "held", "arms": ["a", "b", "c"], "held_arms": ["b"]}
    refused(service.admin.post("/trials", body), 422, "held_arms")
