"""What happened can be recorded: suspected cases, events after leaving, extra doses, late news."""

import pytest

from tests.service.test_cohorts import analysis
from tests.service.test_one_validator import correct, dose, record
from tests.service.test_planned_test import filled
from tests.support.trials import enrol, infect, ok, refused, send_file, warned


def case(caller, day, who="p", **more):
    return caller.post("/infections", participant_id=who, infected_at=day, **more)


def test_a_suspected_case_counts_nowhere_until_it_is_confirmed(new_trial):
    trial = new_trial(blinded=True)
    site = trial.north
    enrol(trial.statistician, ["p"], arm="vaccine_a", site="north")
    assert warned(ok(case(site, "2021-02-01", status="suspected"))) == ["not_counted_suspected"]
    ok(case(site, "2021-02-10", status="suspected"), 201)
    refused(case(site, "2021-02-01"), 409, "status differs")

    found = analysis(trial)
    assert (found["events"], found["pending"]["vaccine_a"]) == (0, 2)
    assert "cases_pending" in warned(found)
    assert ok(trial.monitor.get("/progress"))["total"]["suspected"] == 2
    assert len(ok(site.get("/participants", state="suspected"))["participants"]) == 1
    assert ok(site.get("/participants", state="infected"))["participants"] == []
    refused(trial.pharmacist.get("/participants", state="suspected"), 403)
    refused(correct(trial.pharmacist, infection="2021-02-01", status="rejected"), 403)

    ok(correct(site, infection="2021-02-01", status="rejected"), 201)
    ok(correct(site, infection="2021-02-10", status="confirmed", severe=True), 201)
    found = analysis(trial)
    assert (found["events"], found["pending"]["vaccine_a"]) == (1, 0)
    assert ok(site.get("/participants", state="suspected"))["participants"] == []
    refused(case(site, "2021-03-01"), 409, "already recorded on 2021-02-10")
    trial.assert_verifies()


def test_severe_cases_count_alone_and_the_others_end_follow_up(new_trial):
    trial = new_trial()
    enrol(trial.statistician, ["mild", "bad"], arm="placebo")
    text = (
        "id,infected_at,severe,status\nmild,2021-01-05,no,Confirmed\nbad,2021-01-09,yes,confirmed\n"
    )
    ok(send_file(trial.statistician, text + "bad,2021-01-03,no,suspected\n"))
    found = analysis(trial, severe=True)
    assert (found["events"], found["pending"]["placebo"]) == (1, 1)
    assert found["cumulative_incidence"][-1]["at_risk"]["placebo"] == 1


@pytest.mark.parametrize("step", [1, -1])
def test_an_infection_after_an_outside_vaccine_is_kept_and_not_counted(new_trial, step):
    trial = new_trial()
    enrol(trial.north, ["p"])
    left = {"participant_id": "p", "withdrawn_at": "2021-01-31", "kind": "outside_vaccine"}
    steps = [
        lambda: case(trial.north, "2021-03-02"),
        lambda: trial.north.post("/withdrawals", left),
    ]
    told = [warned(ok(one(), 201)) for one in steps[::step]]
    assert told == [[], ["not_counted_after_withdrawal"]]
    assert analysis(trial)["events"] == 0
    assert ok(trial.monitor.get("/progress"))["total"]["outside_vaccine"] == 1
    refused(correct(trial.north, withdrawal_kind="died"), 422, "after the death")
    trial.assert_verifies()


@pytest.mark.parametrize(
    ("doses", "warning", "deviation"),
    [
        ([(1, "01"), (2, "22"), (2, "23")], "dose_given_twice", "extra_dose"),
        ([(1, "01"), (2, "22"), (3, "29")], "dose_beyond_schedule", "extra_dose"),
        ([(1, "08"), (2, "15")], "dose_too_soon", "doses_too_close"),
    ],
)
def test_a_dose_that_should_not_have_been_given_is_a_deviation(
    new_trial, doses, warning, deviation
):
    trial, copy = (new_trial(dose_days=[0, 21]) for _ in range(2))
    office = trial.statistician
    enrol(office, ["p"], arm="placebo")
    told = [warned(ok(dose(office, number, f"2021-01-{day}"), 201)) for number, day in doses]
    assert told[-1] == [warning]
    infect(office, ["p"], "2021-03-01")
    assert analysis(trial, population="per_protocol")["events"] == 0
    assert ok(office.get("/analysis/breakdown"))["deviations"][deviation]["placebo"] == 1
    ok(send_file(copy.statistician, office.get("/exports/participants.csv").text))
    assert record(copy)["doses"] == record(trial)["doses"]
    trial.assert_verifies()


def test_neither_a_stale_report_nor_a_file_that_disagrees_becomes_a_second_dose(new_trial):
    trial = new_trial()
    site = trial.north
    enrol(site, ["p"])
    ok(dose(site, 1, "2021-01-02"))
    ok(correct(site, dose=1, given_at="2021-01-03"))
    refused(dose(site, 1, "2021-01-02"), 409, "corrected to 2021-01-03")
    refused(send_file(site, "id,dose_number,given_at\np,1,2021-01-04"), 422, "already recorded")

    ok(dose(site, 1, "2021-01-03T15:00Z", again=True), 201)
    refused(correct(site, dose=1, retract="dose"), 422, "dose_given_at")
    ok(correct(site, dose=1, dose_given_at="2021-01-03T15:00Z", retract="dose"), 201)
    assert [one["given_at"] for one in record(trial)["doses"]] == ["2021-01-03T00:00:00Z"]


def test_an_unlocked_trial_takes_a_late_case_but_no_more_time_or_alpha(new_trial):
    rules = {"efficacy_margin": 0.3, "planned_cases": 164, "looks": [100]}
    trial = filled(new_trial(arms=["placebo", "a"], stopping=rules), {"placebo": 24, "a": 6})
    office, path = trial.statistician, f"/trials/{trial.id}/status"
    ok(trial.set_status("close"))
    refused(office.post(path, action="unlock", reason="Not locked"), 409)
    ok(trial.set_status("lock"))
    refused(trial.set_status("unlock"), 403)
    for _ in range(2):
        assert (
            ok(office.post(path, action="unlock", reason="A case was found"))["status"] == "closed"
        )
    assert ok(trial.north.get("/notices"))["notices"][0]["kind"] == "trial_unlocked"

    assert warned(ok(case(office, "2021-01-09", "a-50"))) == []
    assert warned(ok(case(office, "2021-02-01", "placebo-50"))) == ["not_counted_after_lock"]
    refused(office.post("/looks"), 409, "last look")
    for action in ("lock", "unlock"):
        found = analysis(trial)
        [look] = found["efficacy"][0]["test"]["looks"]
        assert (found["as_of"], found["events"], look["vaccine_cases"]) == ("2021-01-10", 31, 7)
        assert look["alpha_spent"] <= 0.025
        ok(office.post(path, action=action, reason="Again"))
        trial.assert_verifies()


def test_a_repeated_retraction_leaves_the_other_dose_of_that_day(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    ok(dose(trial.north, 1, "2021-01-02"))
    ok(dose(trial.north, 1, "2021-01-02T15:00", again=True))
    for status in (201, 200):
        left = ok(
            correct(trial.north, dose=1, dose_given_at="2021-01-02T15:00", retract="dose"), status
        )
        assert [one["given_at"] for one in left["doses"]] == ["2021-01-02T00:00:00Z"]


def test_a_files_statuses_are_never_taken_for_confirmed(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    refused(send_file(trial.north, "id,infected_at,status\np,2021-03-01,rejcted"), 422, "rejected")
    ok(send_file(trial.north, "id,infected_at,Case status\np,2021-03-01,Suspected"))
    assert record(trial)["infections"][0]["status"] == "suspected"


def test_a_second_dose_on_one_day_is_not_lost_for_want_of_a_time(new_trial):
    trial = new_trial()
    enrol(trial.north, ["p"])
    ok(dose(trial.north, 1, "2021-01-02"))
    assert warned(ok(dose(trial.north, 1, "2021-01-02", again=True))) == ["second_time_needed"]
