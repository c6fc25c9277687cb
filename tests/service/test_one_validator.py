"""A record is held to the same rules, and warned of alike, by whichever way it changes."""

from contextlib import closing

import psycopg
import pytest

from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.ledger.transaction import open_ledger
from tests.support.trials import by_arm, enrol, infect, ok, refused, send_file, warned

TWO_DOSES = {"dose_days": [0, 21]}
CONSENT = {"consented_at": "2021-01-01", "eligibility_confirmed": True}


def dose(caller, number, day, **more):
    return caller.post("/doses", participant_id="p", number=number, given_at=day, **more)


def correct(caller, who="p", **changes):
    return caller.post("/corrections", participant_id=who, reason="Slip", **changes)


def record(trial, who="p"):
    return ok(trial.statistician.get("/participant", participant_id=who))


@pytest.mark.parametrize("field", ["allocated_at", "enrolled_at"])
def test_no_correction_moves_an_allocation_past_a_dose(new_trial, field):
    office = new_trial().statistician
    enrol(office, ["p"], arm="placebo")
    ok(dose(office, 1, "2021-01-03"))

    problem = refused(correct(office, **{field: "2021-01-04"}), 422, "Dose 1 (2021-01-03)")

    assert (problem["code"], problem["errors"][0]["field"]) == ("dose_before_allocation", field)
    ok(correct(office, **{field: "2021-01-03"}), 201)


@pytest.mark.parametrize(
    "later",
    [
        lambda office: office.post(
            "/withdrawals", participant_id="p", withdrawn_at="2021-01-05", kind="died"
        ),
        lambda office: send_file(office, "id,withdrawn_at,withdrawal_kind\np,2021-01-05,died"),
        lambda office: correct(office, exclude="randomised_in_error"),
    ],
)
def test_leaving_before_a_recorded_dose_is_warned_of(new_trial, later):
    office = new_trial(**TWO_DOSES).statistician
    enrol(office, ["p"])
    ok(dose(office, 2, "2021-01-22"))
    assert warned(ok(later(office))) == ["dose_after_leaving"]


def test_a_correction_that_puts_a_dose_out_of_its_window_says_so(new_trial):
    office = new_trial().statistician
    enrol(office, ["p"], "2021-01-20")
    ok(dose(office, 1, "2021-01-20"))
    assert warned(ok(correct(office, enrolled_at="2021-01-02"))) == ["dose_outside_window"]


@pytest.mark.parametrize(
    ("offers", "code", "field"),
    [
        ("0+7,", "no_such_arm_on_offer", "arms_on_offer"),
        ("1+2,", "own_arm_not_on_offer", "arms_on_offer"),
        ("0+1,1+3", "no_such_arm_on_offer", "crossover_arms_on_offer"),
        ("0+1,2", "own_arm_not_on_offer", "crossover_arms_on_offer"),
    ],
)
def test_an_imported_offer_must_be_of_the_trials_arms_and_hold_ones_own(
    new_trial, offers, code, field
):
    headings = "id,enrolled_at,arm,crossed_at,crossover_arm,arms_on_offer,crossover_arms_on_offer"
    text = f"{headings}\np,2021-01-01,placebo,2021-02-01,vaccine_a,{offers}"
    [fault] = refused(send_file(new_trial().statistician, text), 422)["errors"]
    assert (fault["code"], fault["field"], fault["row"]) == (code, field, 2)


def test_eligibility_is_taken_back_by_a_correction_and_never_ignored(new_trial):
    trial = new_trial(eligibility=["Adult"])
    site, no = trial.north, {"participant_id": "p", "eligibility_confirmed": False}
    enrol(site, ["p"], allocate=False, **CONSENT)

    for body in (no, no | {"allocate": True}, [no]):
        refused(site.post("/enrollments", body), 409, "recorded as confirmed")
    refused(send_file(site, "id,eligibility_confirmed\np,no"), 422, "recorded as confirmed")
    assert record(trial)["allocation"] is None

    assert not ok(correct(site, eligibility_confirmed=False), 201)["eligibility_confirmed"]
    refused(site.post("/enrollments", participant_id="p", **CONSENT), 409, "not to be eligible")
    refused(site.get("/allocate", participant_id="p"), 409, "not to be eligible")
    ok(site.post("/enrollments", no), 200)
    ok(correct(site, eligibility_confirmed=True), 201)
    ok(site.get("/allocate", participant_id="p"))
    trial.assert_verifies()


def test_an_allocation_by_hand_is_warned_of_if_it_breaks_the_design(new_trial):
    stock = {"south": ["placebo", "vaccine_a"]}
    trial = new_trial(eligibility=["Adult"], closed_arms=["vaccine_a"], site_arms=stock)
    office = trial.statistician
    for who, fields, expected in (
        ("closed", {"arm": "vaccine_a", **CONSENT}, ["arm_not_on_offer"]),
        ("unstocked", {"arm": "vaccine_b", "site": "south", **CONSENT}, ["arm_not_on_offer"]),
        ("unasked", {"arm": "placebo"}, ["allocated_without_consent"]),
        ("sound", {"arm": "placebo", **CONSENT}, []),
    ):
        assert warned(enrol(office, [who], **fields)[0]) == expected, who
    crossed = office.post(
        "/crossovers", participant_id="sound", arm="vaccine_a", crossed_at="2021-02-01"
    )
    assert warned(ok(crossed)) == ["arm_not_on_offer"]
    imported = ok(send_file(office, "id,enrolled_at,arm\nfiled,2021-01-01,vaccine_a"))
    assert warned(imported) == ["arm_not_on_offer", "allocated_without_consent"]


@pytest.mark.parametrize("blinded", [False, True])
def test_a_corrected_arm_gives_the_trial_that_the_right_arm_would_have(new_trial, blinded):
    design = {"blinded": blinded, "closed_arms": ["vaccine_b"], "stopping": {"best_arm": True}}
    mistyped, right = new_trial(**design), new_trial(**design)
    for trial, arm in ((mistyped, "vaccine_b"), (right, "vaccine_a")):
        office = trial.statistician
        enrol(office, ["a", "b"], arm="placebo")
        [made] = enrol(office, ["p"], arm=arm)
        infect(office, ["a", "p"], "2021-01-05")
        ok(office.post("/looks"))
        if trial is mistyped:
            ok(correct(office, allocated_arm="placebo"), 201)
            mended = ok(correct(office, allocated_arm="vaccine_a"), 201)["allocation"]
            assert (mended["arm"], mended.get("code") != made.get("code")) == ("vaccine_a", blinded)
            assert warned(ok(correct(office, allocated_arm="vaccine_a"), 200)) == [
                "nothing_changed"
            ]

    for field in ("enrolled", "infections", "theta"):
        assert by_arm(mistyped.posterior(), field) == pytest.approx(
            by_arm(right.posterior(), field)
        )
    one, other = (trial.statistician.get("/exports/spells.csv").text for trial in (mistyped, right))
    assert one == other
    enrol(mistyped.north, ["drawn after"], "2021-01-06")
    mistyped.assert_verifies()
    assert "vaccine" not in mistyped.monitor.get("/exports/audit.jsonl").text
    mistyped.sql("UPDATE allocations SET arm = 2 WHERE {own} AND participant_id = 'p'")
    assert not mistyped.verification()["ok"]


def test_only_the_statistician_corrects_an_arm_and_only_a_typed_one(new_trial):
    trial = new_trial(blinded=True)
    office = trial.statistician
    enrol(office, ["p"], arm="vaccine_a", site="north")
    enrol(trial.north, ["drawn"])

    refused(correct(trial.pharmacist, allocated_arm="placebo"), 403)
    refused(correct(office, "drawn", allocated_arm="placebo"), 409, "made elsewhere")
    refused(correct(office, allocated_arm="placebo", crossover=True), 409, "made elsewhere")
    refused(correct(office, allocated_arm="plcebo"), 422, "Unknown arm")
    refused(correct(office, arm="placebo"), 422, "allocated_arm")
    with pytest.raises(psycopg.errors.RaiseException):
        trial.sql("UPDATE allocations SET arm = 0 WHERE {own} AND source = 'drawn'")

    ok(office.post("/amendments", close_arms=["placebo"], reason="Advice"))
    ok(trial.north.post("/crossovers", participant_id="p", crossed_at="2021-02-01"))
    refused(correct(office, allocated_arm="placebo"), 409, "crossed over since")
    trial.assert_verifies()


def test_a_record_that_an_earlier_release_let_through_can_still_be_worked_on(service, new_trial):
    trial = new_trial(**TWO_DOSES)
    office = trial.statistician
    enrol(office, ["p"], arm="placebo")
    ok(dose(office, 1, "2021-01-02"))
    with (
        closing(Database(service.database_url)) as database,
        open_ledger(database, key_holder(database, hash_key(office.key))) as ledger,
    ):
        old = ledger.participant("p")
        unchecked = old._replace(redated_allocation=old.enrolled_at.replace(day=9))
        ledger.change("correct", old, unchecked, "As 0.2.0 took it")
    trial.assert_verifies()

    infect(office, ["p"], "2021-02-01")
    assert "dose_before_allocation" in warned(ok(correct(office, allocated_at="2021-01-05"), 201))
    refused(dose(office, 2, "2021-01-04"), 422, "Dose 2")
    assert not warned(ok(correct(office, allocated_at="2021-01-02"), 201))
    trial.assert_verifies()


def test_someone_found_ineligible_after_their_allocation_is_not_to_be_dosed(new_trial):
    trial, copy = new_trial(blinded=True), new_trial(blinded=True)
    [made] = enrol(trial.north, ["p"])
    found = ok(correct(trial.north, eligibility_confirmed=False))
    assert warned(found) == ["allocated_though_ineligible"]
    assert warned(ok(trial.pharmacist.get("/codes", code=made["code"]))) == ["not_eligible"]
    assert ok(trial.north.get("/doses/due"))["doses"][0]["do_not_give"]
    assert warned(ok(dose(trial.north, 1, "2021-01-01"))) == ["dosed_though_ineligible"]
    ok(send_file(copy.statistician, trial.statistician.get("/exports/participants.csv").text))
    assert record(copy)["ineligible"]


def test_what_a_draw_is_refused_for_is_warned_of_by_hand(new_trial):
    trial = new_trial(arm_cap={"vaccine_a": 1}, site_arms={"south": ["placebo", "vaccine_b"]})
    office = trial.statistician
    enrol(office, ["p"], arm="vaccine_a")
    assert warned(enrol(office, ["second"], arm="vaccine_a")[0]) == ["above_limit"]
    assert warned(ok(correct(office, site="south"))) == ["arm_not_stocked"]
    infect(office, ["p"], "2021-01-05")
    crossed = office.post("/crossovers", participant_id="p", arm="placebo", crossed_at="2021-02-01")
    assert warned(ok(crossed)) == ["crossed_over_after_infection"]
    assert warned(ok(correct(office, allocated_arm="vaccine_b"))) == ["arm_corrected_after_dosing"]
    refused(correct(office, allocated_arm="placebo"), 409, "crossed over since")


def test_a_pharmacists_bad_dates_are_refused_alike_for_the_infected_and_the_well(new_trial):
    trial = new_trial(blinded=True)
    enrol(trial.north, ["well", "p"], "2021-02-01")
    ok(dose(trial.north, 1, "2021-02-01"))
    infect(trial.north, ["p"], "2021-02-10")
    ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Advice"))
    batch = [{"participant_id": who, "crossed_at": "2021-01-01"} for who in ("well", "p")]

    refused(trial.pharmacist.post("/crossovers", batch), 422, "2 of 2 items")

    for day in ("2021-02-05", "2021-02-15"):
        refused(correct(trial.pharmacist, enrolled_at=day), 403, "make an enrolment later")


def test_the_export_of_a_full_trial_with_a_moved_participant_imports_as_it_was(new_trial):
    trial, copy = (new_trial(max_participants=2) for _ in range(2))
    for one in (trial, copy):
        for name, zone in (("north", None), ("east", "Pacific/Auckland")):
            ok(one.statistician.post(f"/trials/{one.id}/sites", name=name, timezone=zone))
    enrol(trial.north, ["waiting"], allocate=False)
    enrol(trial.north, ["a", "p"], "2021-01-01T20:00Z")
    ok(correct(trial.statistician, site="east"))

    ok(send_file(copy.statistician, trial.statistician.get("/exports/participants.csv").text))

    tables = (
        one.statistician.get("/exports/spells.csv", as_of="2021-02-01") for one in (trial, copy)
    )
    assert next(tables).text == next(tables).text
