"""The rule for harm reads every infection from allocation on, and holds its arm at once."""

import pytest

from tests.service.test_cohorts import analysis
from tests.service.test_holds import kinds, lift
from tests.support.trials import enrol, infect, numbered, ok, send_file, warned

RULES = {"harm_alpha": 0.05, "efficacy_margin": 0, "close": ["efficacy", "harm"]}


def started(new_trial, rules=RULES, **design):
    trial = new_trial(stopping=rules, onset_days=14, **design)
    for arm in ("placebo", "vaccine_a", "vaccine_b"):
        enrol(trial.statistician, numbered(arm, 200), arm=arm, site="north")
    return trial


def fall_ill(trial, people, day, **more):
    cases = [{"participant_id": who, "infected_at": day, **more} for who in people]
    ok(trial.north.post("/infections", cases))


def look(trial):
    return ok(trial.statistician.post("/looks"))


def test_seven_cases_of_seven_in_the_onset_wait_hold_the_arm_without_waiting(new_trial):
    trial = started(new_trial, RULES | {"confirm": True}, target_variants=["x"], blinded=True)
    ill, office = numbered("vaccine_a", 8), trial.statistician
    fall_ill(trial, ill[:6], "2021-01-05", variant="other")
    fall_ill(trial, ill[7:], "2021-01-05", status="suspected")
    assert look(trial)["met"]["harm"] == []
    fall_ill(trial, ill[6:7], "2021-01-05")

    made = enrol(office, numbered("next", 50), "2021-01-06")

    assert {one["arm"] for one in made} == {"placebo", "vaccine_b"}
    status = analysis(trial)["stopping"]
    assert (status["met"]["harm"], status["held_arms"]) == (["vaccine_a"], ["vaccine_a"])
    assert (kinds(office), kinds(trial.pharmacist)) == (["harm", "arm_held"], ["arm_held"])
    assert (kinds(trial.monitor), warned(analysis(trial))[0]) == ([], "harm_is_shown")
    evidence = ok(office.get("/analysis/safety"))["harm"][0]
    assert (evidence["cases"], evidence["control_cases"], evidence["met"]) == (7, 0, True)
    assert "harm" not in trial.pharmacist.get("/holds").text
    trial.assert_verifies()


def test_a_lifted_hold_returns_only_for_the_other_endpoint(new_trial):
    trial = started(new_trial)
    office, ill = trial.statistician, numbered("vaccine_a", 7)
    infect(office, ill, "2021-01-05")
    look(trial)
    [placed] = ok(office.get("/holds"))
    ok(lift(office, placed))
    status = look(trial)
    assert (status["met"]["harm"], status["held_arms"]) == (["vaccine_a"], [])

    fall_ill(trial, ill, "2021-02-20", severe=True, reinfection=True)

    status = look(trial)
    assert status["held_arms"] == ["vaccine_a"]
    assert [one.get("severe") for one in status["recommendations"]] == [None, True]
    trial.assert_verifies()


def test_severe_disease_is_judged_though_the_vaccine_prevents_mild_cases(new_trial):
    trial = started(new_trial)
    fall_ill(trial, numbered("placebo", 70), "2021-01-20")
    fall_ill(trial, numbered("vaccine_a", 7), "2021-01-20", severe=True)
    fall_ill(trial, numbered("vaccine_b", 70), "2021-01-20")
    ok(trial.north.post("/enrollments", participant_id="later", enrolled_at="2021-02-20"))
    status = look(trial)
    assert status["met"] == {"efficacy": ["vaccine_a"], "harm": ["vaccine_a"]}
    assert (status["held_arms"], status["closed_arms"]) == (["vaccine_a"], [])
    trial.assert_verifies()


@pytest.mark.parametrize("rows", [30, 1200])
def test_imported_cases_are_judged_and_a_rule_outside_close_only_tells(new_trial, rows):
    trial = new_trial(stopping={"harm_alpha": 0.05}, cohort_days=0)
    text = "id,arm,enrolled_at,infected_at\n" + "".join(
        f"v{n},vaccine_a,2021-01-01,{'2021-01-09' * (n < 9)}\np{n},placebo,2021-01-01,\n"
        for n in range(rows // 2)
    )
    ok(send_file(trial.statistician, text))
    status = look(trial)
    assert (status["met"], status["held_arms"]) == ({"harm": ["vaccine_a"]}, [])
    assert kinds(trial.statistician) == ["harm"]
    trial.assert_verifies()


@pytest.mark.parametrize(
    ("arms", "warns"),
    [
        (["mrna", "placebo"], True),
        (["mrna", "adeno", "Saline 0.9%"], True),
        (["mrna", "active_control"], True),
        (["placebo", "mrna", "placebo_for_adeno"], False),
        (["MenACWY", "controlled_release"], False),
    ],
)
def test_a_later_arm_that_is_named_like_a_control_is_warned_of(service, arms, warns):
    made = ok(service.admin.post("/trials", id=f"order-{abs(hash(str(arms)))}", arms=arms))
    assert ("control_is_not_first" in warned(made)) == warns
