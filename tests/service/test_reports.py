"""Infections, withdrawals and their corrections, and what each does to the model."""

import math

import pytest

from tests.support.trials import by_arm, enrol, infect, numbered, ok, refused


@pytest.fixture
def trial(new_trial):
    trial = new_trial(arms=["placebo", "vaccine"], prior_sd=1000, target_variants=["omicron"])
    enrol(trial.statistician, numbered("p", 2), arm="placebo", site="north")
    enrol(trial.statistician, numbered("v", 4), arm="vaccine", site="north")
    return trial


def report(trial, who, day, variant="omicron", **more):
    fields = {"participant_id": who, "infected_at": day, "variant": variant, **more}
    return trial.north.post("/infections", fields)


def correct(trial, who, **changes):
    return trial.north.post("/corrections", participant_id=who, reason="Source checked", **changes)


def test_a_case_worked_by_hand(trial):
    """One case in each arm, of 2 and 4 at risk: L = r / (2 + 4r)^2, so r = 1/2, information 1/2."""
    ok(report(trial, "p-0", "2021-01-05"), 201)
    ok(report(trial, "v-0", "2021-01-05"), 201)

    found = trial.posterior()

    precision = 0.5 + 1 / 1000**2
    assert by_arm(found, "theta") == pytest.approx([0, math.log(2) * 0.5 / precision], abs=1e-6)
    assert by_arm(found, "se") == pytest.approx([0, precision**-0.5], abs=1e-6)
    assert by_arm(found, "ve") == pytest.approx([0, 0.5], abs=1e-6)
    assert found["log_likelihood"] == pytest.approx(math.log(1 / 32))
    counts = [by_arm(found, field) for field in ("enrolled", "infections", "at_risk")]
    assert counts == [[2, 4], [1, 1], [1, 3]]


def test_a_repeat_returns_the_first_result(trial):
    first = ok(report(trial, "p-0", "2021-01-05"), 201)
    assert ok(report(trial, "p-0", "2021-01-05T00:00:00Z"), 200) == first
    leaving = {"participant_id": "p-1", "withdrawn_at": "2021-01-09", "reason": "Moved"}
    left = ok(trial.north.post("/withdrawals", leaving), 201)
    assert ok(trial.north.post("/withdrawals", leaving), 200) == left


def test_only_the_first_target_infection_counts(trial):
    ok(report(trial, "p-0", "2021-01-03", "delta"), 201)
    ok(report(trial, "p-1", "2021-01-03", None), 201)
    assert trial.posterior()["events"] == 0

    ok(report(trial, "p-0", "2021-01-05"), 201)
    once = trial.posterior()
    refused(report(trial, "p-0", "2021-04-01"), 409, "reinfection")
    ok(report(trial, "p-0", "2021-04-01", reinfection=True), 201)

    assert once["events"] == 1
    assert trial.posterior() == once
    refused(correct(trial, "p-0", retract="infection"), 422, "Several", "2021-04-01")


def test_an_infection_on_the_day_of_allocation_takes_the_person_out(trial):
    ok(report(trial, "p-0", "2021-01-01"), 201)
    found = trial.posterior()
    assert (found["events"], by_arm(found, "at_risk")) == (0, [1, 4])


def test_a_correction_keeps_the_old_value_and_a_retraction_undoes_the_report(trial):
    empty = trial.posterior()
    ok(report(trial, "p-0", "2021-01-05", None))

    ok(correct(trial, "p-0", infected_at="2021-01-06", variant="omicron"), 201)
    ok(correct(trial, "p-0", infected_at="2021-01-06", variant="omicron"), 200)
    assert trial.posterior()["events"] == 1
    ok(correct(trial, "p-0", retract="infection"), 201)

    assert trial.posterior() == empty
    moved, retracted = ok(trial.monitor.get("/audit", action="correct"))["entries"]
    assert moved["old"]["infections"][0]["infected_at"] == "2021-01-05T00:00:00Z"
    assert moved["new"]["infections"][0]["infected_at"] == "2021-01-06T00:00:00Z"
    assert (moved["reason"], moved["actor"]) == ("Source checked", "site north")
    assert "infections" not in retracted["new"]


def test_a_duplicate_leaves_the_model_but_keeps_its_allocation(trial):
    ok(report(trial, "v-0", "2021-01-05"))
    before = ok(trial.north.get("/allocate", participant_id="v-0"))

    refused(correct(trial, "v-0", exclude="duplicate", duplicate_of="v-0"), 422, "other record")
    refused(correct(trial, "v-0", exclude="duplicate", duplicate_of="x"), 404, "duplicate_of")
    ok(correct(trial, "v-0", exclude="duplicate", duplicate_of="v-1"), 201)

    assert trial.posterior()["events"] == 0
    assert ok(trial.north.get("/allocate", participant_id="v-0")) == before
    ok(correct(trial, "v-0", retract="exclusion"), 201)
    assert trial.posterior()["events"] == 1


def test_corrections_that_cannot_be_true_are_refused(trial):
    ok(report(trial, "p-0", "2021-01-05"))
    refused(correct(trial, "p-0", enrolled_at="2021-01-06"), 422, "before the enrolment")
    refused(correct(trial, "p-1", infected_at="2021-01-06"), 409, "No such infection")
    refused(correct(trial, "p-1", withdrawn_at="2021-01-06"), 409, "No withdrawal")
    refused(correct(trial, "p-1", site="south"), 403, "another site")
    refused(correct(trial, "p-1"), 422, "no change")


def test_progress_counts_by_site_and_day(new_trial):
    trial = new_trial()
    enrol(trial.north, numbered("n", 3), "2021-01-01")
    enrol(trial.south, numbered("s", 2), "2021-01-02")
    infect(trial.north, ["n-0", "n-1"], "2021-01-04")
    ok(trial.statistician.post("/corrections", participant_id="n-0", site="south", reason="Moved"))

    found = ok(trial.monitor.get("/progress"))

    sites = [(one["site"], one["allocated"], one["infected"]) for one in found["sites"]]
    assert sites == [("north", 2, 1), ("south", 3, 1)]
    assert [(one["day"][-2:], one["enrolled"]) for one in found["days"]] == [
        ("01", 3),
        ("02", 2),
        ("04", 0),
    ]
    assert [one["reports"] for one in found["delays"]] == [1, 1]
    assert found["total"]["enrolled"] == 5
