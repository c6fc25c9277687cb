"""Doses, what the pharmacist is told before one, and what stays sealed."""

import re

import pytest

from plts import Client
from tests.support.trials import ARMS, by_arm, enrol, ok, refused, send_file, warned


@pytest.fixture
def trial(new_trial):
    trial = new_trial(blinded=True, dose_days=[0, 21], dose_window_days=3)
    trial.codes = {
        arm: enrol(trial.statistician, [arm], arm=arm, site="north")[0]["code"] for arm in ARMS
    }
    return trial


def dose(caller, who, number, day, **fields):
    return caller.post("/doses", participant_id=who, number=number, given_at=day, **fields)


def correct(caller, who, **changes):
    return caller.post("/corrections", participant_id=who, reason="Test", **changes)


def look_up(trial, who):
    return ok(trial.pharmacist.get("/codes", code=trial.codes[who]))


def due(caller):
    found = ok(caller.get("/doses/due"))["doses"]
    return {one["participant_id"]: (one["number"], one["overdue"]) for one in found}


def test_a_dose_is_recorded_once_and_can_be_corrected(trial):
    pharmacist = trial.pharmacist
    assert warned(ok(dose(pharmacist, "placebo", 1, "2021-01-02T10:00", lot="L1"), 201)) == []
    assert ok(dose(pharmacist, "placebo", 1, "2021-01-02"), 200)["lot"] == "L1"
    refused(dose(pharmacist, "placebo", 1, "2021-01-03", again=False), 409, "Do not give it again")
    refused(dose(pharmacist, "placebo", 1, "2021-01-02", lot="L2"), 409)
    refused(dose(pharmacist, "placebo", 2, "2021-01-01"), 422, "not be after dose 1")
    refused(dose(pharmacist, "vaccine_a", 1, "2020-12-31"), 422, "before its allocation")
    assert warned(ok(dose(pharmacist, "vaccine_a", 2, "2021-01-26", arm="placebo"))) == [
        "dose_outside_window",
        "earlier_dose_missing",
        "wrong_product",
    ]

    mended = ok(
        correct(pharmacist, "vaccine_a", dose=2, given_at="2021-01-25", arm="vaccine_a"), 201
    )
    assert warned(mended) == ["earlier_dose_missing"]
    assert ok(correct(pharmacist, "placebo", dose=1, retract="dose"), 201)["doses"] == []
    refused(correct(pharmacist, "placebo", dose=1, lot="L3"), 409, "No such dose")
    refused(correct(pharmacist, "placebo", lot="L3"), 422, "dose is needed")
    trial.assert_verifies()


def test_the_pharmacist_is_told_who_is_due_and_warned_before_a_second_giving(trial):
    assert due(trial.pharmacist) == dict.fromkeys(ARMS, (1, False))
    assert warned(look_up(trial, "placebo")) == []
    ok(dose(trial.pharmacist, "placebo", 1, "2021-01-01"))
    assert warned(look_up(trial, "placebo")) == ["next_dose_not_due"]
    ok(trial.north.post("/withdrawals", participant_id="vaccine_b", withdrawn_at="2021-01-19"))
    assert (
        due(trial.pharmacist) == due(trial.north) == {"placebo": (2, False), "vaccine_a": (1, True)}
    )
    assert due(trial.south) == {}
    assert warned(look_up(trial, "placebo")) == []
    assert warned(look_up(trial, "vaccine_b")) == ["no_longer_in_trial"]
    ok(dose(trial.pharmacist, "placebo", 2, "2021-01-19"))
    assert warned(look_up(trial, "placebo")) == ["all_doses_given"]

    ok(trial.statistician.post("/amendments", close_arms=["placebo"], reason="Test"))
    second = ok(
        trial.north.post(
            "/crossovers", [{"participant_id": who, "crossed_at": "2021-02-01"} for who in ARMS[:2]]
        )
    )
    gives = [one["give"] for one in ok(trial.pharmacist.get("/doses/due"))["doses"]]
    assert (gives[0] in ARMS[1:], gives[1]) == (True, "placebo")
    assert "course_superseded" in warned(look_up(trial, "vaccine_a"))
    assert ok(dose(trial.pharmacist, "placebo", 1, "2021-02-01"), 201)["crossover"]
    assert warned(ok(trial.pharmacist.get("/codes", code=second[0]["code"]))) == [
        "next_dose_not_due"
    ]
    refused(correct(trial.pharmacist, "placebo", dose=1, lot="L"), 422, "crossover")
    trial.assert_verifies()


def test_stopped_dosing_says_do_not_give_to_those_who_see_arms(trial):
    def amend(**changes):
        return trial.statistician.post("/amendments", reason="Safety", **changes)

    ok(amend(stop_dosing=["vaccine_a"]), 201)
    found = look_up(trial, "vaccine_a")
    assert found["do_not_give"]
    assert found["warnings"][0]["message"].startswith("Do not give")
    assert "do_not_give" not in look_up(trial, "vaccine_b")
    assert by_arm(trial.posterior(), "open") == [True, False, True]
    assert [one.get("do_not_give") for one in ok(trial.pharmacist.get("/doses/due"))["doses"]] == [
        None,
        True,
        None,
    ]
    refused(amend(stop_dosing=["vaccine_z"]), 422, "Unknown arm")
    ok(amend(stop_dosing=ARMS), 201)
    ok(amend(resume_dosing=["vaccine_a"]), 201)
    assert "do_not_give" not in look_up(trial, "vaccine_a")
    trial.assert_verifies()


def test_lots_products_and_stops_never_reach_a_blinded_role(trial):
    ok(trial.statistician.post("/amendments", stop_dosing=["vaccine_a"], reason="Safety"))
    ok(dose(trial.pharmacist, "vaccine_b", 1, "2021-01-01", lot="SECRET", arm="placebo"))
    guesses = [
        dose(trial.north, "vaccine_b", 1, "2021-01-01", lot=lot).text for lot in ("SECRET", "other")
    ]
    assert guesses[0] == guesses[1]
    refused(dose(trial.north, "vaccine_a", 1, "2021-01-01", arm="vaccine_a"), 403)
    refused(correct(trial.north, "vaccine_b", dose=1, lot="SECRET"), 403)
    replies = [
        dose(trial.north, "vaccine_a", 1, "2021-01-01", lot="SECRET"),
        correct(trial.north, "vaccine_b", dose=1, given_at="2021-01-02"),
    ]
    for path in ("/participants", "/doses/due", "/exports/doses.csv", "/exports/participants.csv"):
        replies += [trial.north.get(path), trial.monitor.get(path)]
    replies.append(trial.monitor.get("/exports/audit.jsonl"))
    assert all(reply.is_success for reply in replies)
    assert not re.search(
        'SECRET|"(arm|give|lot)"|not.give|wrong', "".join(one.text for one in replies)
    )


def test_doses_go_out_and_come_in_by_file(trial, new_trial):
    with Client(trial.service.url, trial.pharmacist.key) as client:
        client.report_dose("placebo", 1, "2021-01-01", lot="=L1", arm="vaccine_a")
        client.report_doses([{"participant_id": "placebo", "number": 2, "given_at": "2021-01-22"}])
        assert [one.participant_id for one in client.due_doses()] == ARMS[1:]
    table, doses = (
        trial.statistician.get(f"/exports/{name}.csv").text for name in ("participants", "doses")
    )
    whole, in_two = (new_trial(blinded=True, dose_days=[0, 21]) for _ in range(2))
    assert ok(send_file(whole.statistician, table))["doses"] == 2
    ok(send_file(in_two.statistician, table, map="doses="))
    assert ok(send_file(in_two.statistician, doses))["doses"] == 2
    for copy in (whole, in_two):
        assert copy.statistician.get("/exports/doses.csv").text == doses
    refused(send_file(trial.north, "id,dose_number,given_at\nplacebo,1,\n"), 422, "both its number")


def test_a_late_dose_puts_off_the_next_and_the_pharmacist_can_add_its_lot(new_trial):
    trial = new_trial(blinded=True, dose_days=[0, 21], dose_window_days=7)
    [made] = enrol(trial.north, ["p"])
    first = {"participant_id": "p", "number": 1, "given_at": "2021-01-29"}
    ok(trial.north.post("/doses", first), 201)
    assert ok(trial.pharmacist.post("/doses", first | {"lot": "L1"}), 201)["lot"] == "L1"
    enrol(trial.north, ["today"], "2021-02-11")
    assert "p" not in due(trial.pharmacist)
    [caution] = ok(trial.pharmacist.get("/codes", code=made["code"]))["warnings"]
    assert "not due before 2021-02-12" in caution["message"]
    second = first | {"number": 2, "given_at": "2021-02-11"}
    assert "dose_too_soon" in warned(ok(trial.north.post("/doses", second), 201))
    stop = trial.statistician.post("/amendments", stop_dosing=["vaccine_a"], reason="Safety")
    assert "stop_is_visible" in warned(ok(stop))
    trial.assert_verifies()
