"""A figure that rests on little, or on what the data contradict, says so."""

import random

import pytest

from tests.service.test_cohorts import analysis
from tests.service.test_planned_test import CLOSING, filled
from tests.support.trials import enrol, infect, numbered, ok, refused, send_file, warned

TWO = ["placebo", "a"]


def test_no_case_against_thirty_is_better_than_one_against_thirty(new_trial):
    rules = {"control_certainty": 0.99}
    none, one = (
        analysis(filled(new_trial(arms=TWO, stopping=rules), {"placebo": 30, "a": cases}))
        for cases in (0, 1)
    )
    lower = [found["efficacy"][0]["interval"]["lower"] for found in (none, one)]
    assert lower == pytest.approx([0.934, 0.844], abs=0.001)
    assert none["efficacy"][0]["interval"]["upper"] == 1
    assert ("certainty_without_cases" in warned(none), warned(one)) == (True, [])


def test_one_case_against_one_is_too_few(new_trial):
    found = analysis(filled(new_trial(arms=TWO), {"placebo": 1, "a": 1}))
    assert found["efficacy"][0]["too_few_cases"]
    assert warned(found) == ["too_few_cases"]


def test_an_arm_that_never_met_the_control_is_marked_as_indirect(new_trial):
    trial = filled(new_trial(arms=TWO), {"placebo": 30, "a": 5})
    office, arm = trial.statistician, {"name": "late", "share": 0.5, "participants": 5}
    ok(office.post("/amendments", close_arms=["placebo"], open_arms=[arm], reason="Test"))
    for name in ("a", "late"):
        enrol(office, numbered(f"second{name}", 50), "2021-02-01", arm=name)
        infect(office, numbered(f"second{name}", 6), "2021-02-10")
    found = analysis(trial)
    facts = [(one["direct"], one["informative_cases"]) for one in found["efficacy"]]
    assert facts == [(True, 35), (False, 0)]
    assert warned(found) == ["indirect_estimate"]
    assert not ok(office.get("/analysis/breakdown"))["populations"][0]["efficacy"][1]["direct"]


def typed_and_untyped(trial):
    office = filled(trial, {"placebo": 0, "a": 0}).statistician
    cases = [(who, "BA.5") for who in numbered("placebo", 20)] + [("placebo-99", "BA.5.2")]
    cases += [(who, None) for who in numbered("a", 18)]
    batch = [{"participant_id": x, "infected_at": "2021-01-10", "variant": v} for x, v in cases]
    ok(office.post("/infections", batch))
    return trial


def test_a_result_by_variant_shows_the_untyped_cases_and_the_sublineages(new_trial):
    trial = typed_and_untyped(new_trial(arms=TWO))
    found = analysis(trial, variant="ba.5")
    assert (found["events"], found["untyped"]) == (20, {"placebo": 0, "a": 18})
    assert {"untyped_cases", "sublineages_left_out"} <= {*warned(found)}
    assert analysis(trial, variant="BA.5*")["events"] == 21
    assert ok(trial.statistician.get("/analysis/breakdown"))["variants"][0]["untyped"]["a"] == 18
    assert "untyped_cases" in warned(ok(trial.statistician.get("/analysis/waning", variant="BA.5")))


def test_a_rule_waits_while_untyped_cases_could_overturn_it(new_trial):
    trial = typed_and_untyped(new_trial(arms=TWO, target_variants=["BA.5"], stopping=CLOSING))
    enrol(trial.north, ["next"], "2021-01-20")
    found = analysis(trial)
    assert (found["stopping"]["closed_arms"], found["stopping"]["awaiting_confirmation"]) == (
        [],
        ["placebo"],
    )
    assert "waiting_for_typing" in warned(found)
    for who in numbered("a", 18):
        ok(trial.north.post("/corrections", participant_id=who, variant="XBB", reason="Sequenced"))
    assert ok(trial.statistician.post("/looks"))["closed_arms"] == ["placebo"]
    trial.assert_verifies()


def test_cases_lost_to_small_strata_are_warned_of(new_trial):
    chance, lines = random.Random(0), ["id,site,arm,enrolled_at,infected_at"]
    for number in range(300):
        ill = "2021-04-01" if number % 3 == 0 else ""
        day, arm = f"2021-01-{chance.randint(1, 28):02}", chance.choice(TWO)
        lines.append(f"p{number},site {chance.randrange(50)},{arm},{day},{ill}")
    for by_site in (True, False):
        trial = new_trial(arms=TWO, by_site=by_site)
        ok(send_file(trial.statistician, "\n".join(lines)))
        assert ("many_cases_lost" in warned(analysis(trial))) == by_site


def test_a_rule_that_acted_and_is_no_longer_met_suspends_crossover_until_a_decision(new_trial):
    rules = CLOSING | {"efficacy_margin": 0.0}
    trial = filled(new_trial(arms=TWO, blinded=True, stopping=rules), {"placebo": 12, "a": 0})
    site, office = trial.north, trial.statistician

    def cross(who):
        return site.post("/crossovers", participant_id=who, crossed_at="2021-01-20")

    ok(cross("placebo-100"), 201)
    infect(site, numbered("a", 4), "2021-01-10")
    assert ok(trial.monitor.get("/audit", action="amend"))["entries"][1:] == []

    assert refused(cross("placebo-101"), 409)["code"] == refused(cross("a-101"), 409)["code"]
    found = analysis(trial)
    assert warned(found)[:2] == ["rule_no_longer_met", "crossover_is_suspended"]
    assert found["stopping"]["no_longer_met"] == {"efficacy": ["a"]}
    assert not ok(site.get("/trial"))["crossover_open"]
    for reader, told in ((office, True), (trial.monitor, False), (site, False)):
        kinds = [one["kind"] for one in ok(reader.get("/notices"))["notices"]]
        assert kinds.count("rule_no_longer_met") == told

    ok(office.post("/amendments", resume_crossover=True, reason="The committee's advice"), 201)
    ok(office.post("/looks"))
    ok(cross("placebo-101"), 201)
    assert warned(analysis(trial))[0] == "rule_no_longer_met"
    trial.assert_verifies()


def test_a_variant_that_escapes_is_warned_of_on_the_efficacy_and_on_the_waning(new_trial):
    trial = filled(new_trial(arms=TWO), {"placebo": 0, "a": 0})
    cases = [("placebo", "delta", 40, "02"), ("a", "delta", 2, "02")]
    cases += [("placebo", "omicron", 40, "06"), ("a", "omicron", 40, "06")]
    batch = [
        {"participant_id": who, "variant": variant, "infected_at": f"2021-{month}-{1 + n % 28:02}"}
        for arm, variant, count, month in cases
        for n, who in enumerate(numbered(arm, 100 + count)[100 * (month == "06") :][:count])
    ]
    ok(trial.north.post("/infections", batch))
    assert "efficacy_not_constant" in warned(analysis(trial))
    assert "efficacy_not_constant" not in warned(analysis(trial, variant="omicron"))
    waning = trial.statistician.get
    assert "variants_changed" in warned(ok(waning("/analysis/waning")))
    assert "variants_changed" not in warned(ok(waning("/analysis/waning", variant="delta")))


def test_a_mistyped_year_settles_no_day(new_trial):
    trial = filled(
        new_trial(arms=TWO, stopping=CLOSING | {"settling_days": 7}), {"placebo": 30, "a": 0}
    )
    infect(trial.north, ["a-9"], "2022-01-10")
    for status in (ok(trial.statistician.post("/looks")), analysis(trial)["stopping"]):
        assert (status["settled_until"], status["met"]) == ("2021-01-02", {"efficacy": []})


def test_in_an_open_label_trial_a_lapse_is_told_at_once(new_trial):
    rules = CLOSING | {"efficacy_margin": 0.0}
    trial = filled(new_trial(arms=TWO, stopping=rules), {"placebo": 12, "a": 0}, 100)
    ok(trial.north.post("/crossovers", participant_id="placebo-50", crossed_at="2021-01-20"))
    infect(trial.north, numbered("a", 5), "2021-01-10")
    assert not ok(trial.north.get("/trial"))["crossover_open"]


def test_every_case_moves_a_replays_clock_and_a_rejection_does_not_turn_it_back(new_trial):
    rules = CLOSING | {"efficacy_margin": 0.0, "settling_days": 7}
    trial = new_trial(arms=TWO, target_variants=["x"], primary={}, stopping=rules)
    office = filled(trial, {"placebo": 20, "a": 0}, 100).statistician
    infect(office, ["placebo-50"], "2021-01-25")
    assert analysis(trial)["cases"] == {"placebo": 21, "a": 0}
    assert ok(office.post("/looks"))["closed_arms"] == ["placebo"]
    ok(office.post("/corrections", participant_id="placebo-50", status="rejected", reason="PCR"))
    assert analysis(trial)["stopping"]["no_longer_met"] == {}

    slip = office.post("/infections", participant_id="a-1", infected_at="2022-01-25")
    assert (warned(ok(slip)), "stray_dates" in warned(analysis(trial))) == (["date_far_off"], True)
    trial.assert_verifies()


def test_the_lock_records_and_announces_its_look_and_a_second_lock_a_lapse(new_trial):
    rules = {"efficacy_margin": 0, "planned_cases": 40, "looks": [35], "close": ["efficacy"]}
    trial = filled(new_trial(arms=TWO, blinded=True, stopping=rules), {"placebo": 19, "a": 3}, 100)
    office = trial.statistician

    def told():
        return [
            one["kind"] for one in ok(office.get("/notices"))["notices"] if "rule" in one["kind"]
        ]

    ok(office.post("/amendments", close_arms=["placebo"], reason="The committee's advice"))
    for action in ("close", "lock"):
        assert told() == []
        ok(trial.set_status(action))
    assert (told(), len(analysis(trial)["stopping"]["recommendations"])) == (["rule_met"], 1)
    ok(office.post(f"/trials/{trial.id}/status", action="unlock", reason="Late cases"))
    infect(office, numbered("a", 15)[3:], "2021-01-10")
    ok(trial.set_status("lock"))
    assert told() == ["rule_no_longer_met", "rule_met"]
    trial.assert_verifies()
