"""The planned test on the results page and in the closed report."""

import pytest

from tests.service.test_cohorts import analysis, drifting
from tests.service.test_planned_test import filled
from tests.support.trials import infect, numbered, ok
from tests.web.accessibility import violations
from tests.web.console import cells_of, with_charts, words
from tests.web.test_in_chromium import HOSTILE, PHONE, fits

RULES = {"efficacy_margin": 0.3, "planned_cases": 164, "looks": [30, 60, 100]}


@pytest.fixture(scope="module")
def drifted(service):
    return drifting(service, onset_days=14, stopping=RULES)


@pytest.mark.parametrize("path", ["/results", "/reports/closed.html"])
def test_each_vaccine_has_its_picture_its_finding_and_its_looks(path, drifted, console):
    page = console(drifted.statistician).get(path)
    for one in analysis(drifted)["efficacy"]:
        test, counts = one["test"], ("cases", "vaccine_cases", "boundary", "information")
        shown = cells_of(page, f"Looks at {one['arm']}")
        assert [[*row[1:4], row[5]] for row in shown] == [
            [str(look[name]).replace("-1", "none") for name in counts] for look in test["looks"]
        ]
        assert any(row[4] == "Yes" for row in shown) == test["met"]
        finding = words(page).partition(
            f" {one['arm']} {'Proven' if test['met'] else 'Not proven'} On"
        )[2]
        p_value = finding.partition("p = ")[2].partition(". ")[0]
        assert float(p_value) == pytest.approx(test["p_value"], rel=0.05)
    assert with_charts(page).count("of 164 cases planned") == 2
    assert with_charts(page).count("First crossed") == 1
    assert "Draw conclusions from the confidence sequence" not in words(page)


def test_a_test_under_way_says_what_it_awaits(drifted, console):
    page = words(console(drifted.statistician).get("/results", as_of="2021-03-10"))
    assert "Its information was 31, and the next look is at 60." in page
    assert "last look." not in page


def test_other_cohorts_show_no_test_and_say_why(drifted, console):
    page = console(drifted.statistician).get("/results", cohort_days=30)
    assert "only with the design's own cohorts" in words(page)


def test_from_awaiting_the_first_look_to_a_last_one_at_the_lock(new_trial, console):
    trial = new_trial(arms=["placebo", "a"], stopping=RULES | {"looks": [100]})
    office = console(filled(trial, {"placebo": 24, "a": 6}).statistician)
    before = words(office.get("/results", as_of="2021-03-01"))
    assert "The first awaits 100 cases" in before
    # The rules are fixed by now, so the remedy is not a draft's.
    assert "does harm. The statistician and the committee must watch" in before

    for action in ("close", "lock"):
        ok(trial.set_status(action))

    after = words(office.get("/results"))
    assert "a Proven On 10 Jan 2021 it had 6 of 30 cases, and the boundary was 6." in after
    assert analysis(trial)["efficacy"][0]["test"]["note"] in after


def test_a_phone_shows_it_accessibly_and_a_name_stays_text(new_trial, browse):
    rules = RULES | {"efficacy_margin": -2.0, "looks": [10]}
    trial = new_trial(arms=["placebo", HOSTILE], stopping=rules)
    page = browse(filled(trial, {"placebo": 24, HOSTILE: 8}, people=40).statistician, PHONE)
    page.goto("/console/results?as_of=2021-03-01")
    page.get_by_text("The planned test, look by look").click()
    page.get_by_text(f"{HOSTILE}: the numbers at 1 look").click()
    assert page.locator("#planned-test img").evaluate("image => image.naturalWidth")
    assert fits(page)
    assert not violations(page)


def test_a_closed_vaccine_is_promised_no_look(new_trial, console):
    trial = new_trial(arms=["placebo", "a", "b", "c"], stopping=RULES)
    filled(trial, {"placebo": 20, "a": 20, "b": 0, "c": 20}, people=100)
    ok(trial.statistician.post("/amendments", close_arms=["a", "b"], reason="No supply"))
    page = console(trial.statistician).get("/results", as_of="2021-03-01")
    assert words(page).count("The arm is closed: only cases among those already in it") == 2
    assert words(page).count("the next look is at 60") == 1
    assert "The first awaits" not in words(page)
    assert cells_of(page, "Findings")[1][1] == "Not proven No look"


def test_a_proof_that_lapsed_before_any_closing_has_one_verdict(new_trial, console):
    trial = new_trial(arms=["placebo", "a"], stopping=RULES | {"looks": [20]})
    office = filled(trial, {"placebo": 30, "a": 0}, people=100).statistician
    infect(office, ["placebo-99"], "2021-01-20")
    ok(office.post("/looks"))
    infect(office, numbered("a", 30), "2021-01-10")
    page = console(office).get("/results")
    assert cells_of(page, "Findings")[0][1].startswith("No longer proven")
    assert "a No longer proven On 10 Jan 2021 it had 30 of 60 cases" in words(page)
