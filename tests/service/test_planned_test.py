"""The planned test, updates by cohort and `protect`, in the service and its verification."""

import csv
from collections import Counter
from itertools import groupby

import pytest
from scipy.stats import nchypergeom_fisher

from tests.service.test_cohorts import analysis, drifting, spells
from tests.support.paths import DATA
from tests.support.trials import by_arm, enrol, infect, numbered, ok, refused, send_file, warned

PLAN = ("by_site", "planned_cases", "spending", "looks")
with (DATA / "planned_drift.csv").open() as file:
    PLANS = {
        key: list(rows)
        for key, rows in groupby(csv.DictReader(file), lambda row: tuple(row[n] for n in PLAN))
    }
CLOSING = {"efficacy_margin": 0.3, "settling_days": 0, "close": ["efficacy"]}


@pytest.mark.parametrize("key", PLANS, ids="-".join)
def test_every_look_matches_an_independent_recursion(service, key):
    by_site, planned, spending, looks = key
    rules = {
        "efficacy_margin": 0.3,
        "planned_cases": int(planned),
        "spending": int(spending) if spending.isdigit() else spending,
        "looks": [*map(int, looks.split())] or None,
    }
    resolution = "instant" if looks == "30 60 100" else "day"
    trial = drifting(
        service, by_site=by_site == "true", onset_days=14, resolution=resolution, stopping=rules
    )
    found = analysis(trial, as_of="2022-01-01")
    for one in found["efficacy"]:
        rows = [row for row in PLANS[key] if row["arm"] == one["arm"]]
        for look, row in zip(one["test"]["looks"], rows, strict=True):
            assert look.pop("alpha_spent") == pytest.approx(float(row["alpha_spent"]), abs=1e-9)
            assert {name: str(value) for name, value in look.items()}.items() <= row.items()
        assert one["test"]["met"] == any(row["crossed"] == "true" for row in rows)
        assert (one["test"]["p_value"] <= one["test"]["level"]) == one["test"]["met"]
    assert found["stopping"]["met"]["efficacy"] == ["b"]
    assert "test" not in analysis(trial, population="itt")["efficacy"][0]


def filled(trial, cases, people=300):
    for arm, count in cases.items():
        enrol(trial.statistician, numbered(arm, people), arm=arm, site="north")
        if count:
            infect(trial.statistician, numbered(arm, count), "2021-01-10")
    return trial


def test_the_lock_spends_what_is_left_in_one_last_look(new_trial):
    rules = {"efficacy_margin": 0.3, "planned_cases": 164, "looks": [100]}
    trial = filled(new_trial(arms=["placebo", "a"], stopping=rules), {"placebo": 24, "a": 6})
    before = analysis(trial, as_of="2021-03-01")["efficacy"][0]["test"]
    assert (before["met"], before["looks"], before["p_value"]) == (False, [], None)

    for action in ("close", "lock"):
        ok(trial.set_status(action))

    after = analysis(trial)
    test = after["efficacy"][0]["test"]
    [look] = test["looks"]
    assert (look["day"], look["cases"], look["boundary"]) == ("2021-01-10", 30, 6)
    assert test["met"]
    assert test["p_value"] == pytest.approx(look["alpha_spent"])
    assert after["stopping"]["met"]["efficacy"] == ["a"]
    assert "wider" in test["note"]


def test_a_negative_margin_shows_non_inferiority(new_trial):
    rules = {"efficacy_margin": -1.0, "planned_cases": 60, "looks": []}
    trial = filled(new_trial(arms=["licensed", "a"], stopping=rules), {"licensed": 40, "a": 38})
    assert analysis(trial, as_of="2021-03-01")["efficacy"][0]["test"]["met"]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"stopping": {"best_arm": True, "planned_cases": 100}}, "efficacy_margin is needed"),
        ({"stopping": CLOSING | {"looks": [50]}}, "planned_cases is needed"),
        ({"stopping": CLOSING | {"spending": "pocock"}}, "planned_cases is needed"),
        ({"stopping": CLOSING | {"planned_cases": 100, "looks": [60, 30]}}, "must rise"),
        ({"stopping": CLOSING | {"planned_cases": 100, "looks": [101]}}, "must rise"),
        (
            {"stopping": CLOSING | {"planned_cases": 100, "spending": "obf"}},
            "stopping.spending must be 'pocock'",
        ),
        ({"update": "cohort", "cohort_days": 0}, "for ever"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(service, design, words):
    refused(service.admin.post("/trials", id="bad", arms=["p", "a"], **design), 422, words)


def chances(trial):
    made = ok(trial.statistician.get("/allocations"))["allocations"]
    return {one["participant_id"]: one["probabilities"] for one in made}


def test_a_cohort_keeps_its_first_fit_and_is_divided_by_whatever_else_changes(new_trial):
    design = {"policy": "plts", "stopping": {"efficacy_margin": 0.3, "planned_cases": 100}}
    trial = new_trial(**design)
    site, office = trial.north, trial.statistician
    enrol(site, numbered("early", 60), "2021-01-01")
    infect(site, numbered("early", 5), "2021-01-05")
    enrol(site, ["thursday"], "2021-01-07")
    infect(site, numbered("early", 15)[5:], "2021-01-08")
    enrol(site, ["saturday"], "2021-01-09")
    ok(office.post("/amendments", max_participants=999, reason="No chance changes"))
    enrol(site, ["sunday"], "2021-01-10")
    next_up = by_arm(trial.posterior(), "allocation_probability")
    ok(office.post("/amendments", control_share=0.5, reason="The chances change"))
    enrol(site, ["monday"], "2021-01-11")
    enrol(site, ["next week"], "2021-01-14")
    arm = {"name": "c", "share": 0.2, "participants": 5}
    ok(office.post("/amendments", open_arms=[arm], reason="The fit lacks this arm"))
    enrol(site, ["with a new arm"], "2021-01-15")

    given = chances(trial)
    assert given["thursday"] == given["saturday"] == given["sunday"] != given["early-0"]
    assert next_up == [*given["sunday"].values()]
    assert given["monday"] != given["next week"]
    cohort = {row["participant_id"]: row["cohort"] for row in spells(trial, as_of="2021-02-01")}
    assert cohort["thursday"] == cohort["saturday"] == cohort["sunday"] != cohort["monday"]
    wider = {row["cohort"] for row in spells(trial, as_of="2021-02-01", cohort_days=3650)}
    assert len(wider) == 2
    trial.assert_verifies()

    copy = new_trial(arms=[*given["with a new arm"]], **design)
    ok(send_file(copy.statistician, office.get("/exports/participants.csv").text))
    copied = {row["participant_id"]: row["cohort"] for row in spells(copy, as_of="2021-02-01")}
    assert len({*zip(cohort.values(), copied.values(), strict=True)}) == len({*cohort.values()})
    assert len({*copied.values()}) == len({*cohort.values()})
    trial.sql("UPDATE fits SET period = period + 1 WHERE {own}", as_superuser=True)
    assert "periods' fits" in trial.verification()["mismatch"]


def test_the_end_of_burn_in_divides_a_cohort(new_trial):
    trial = new_trial(policy="plts", update="cohort", burn_in=34)
    enrol(trial.north, numbered("early", 30), "2021-01-01")
    infect(trial.north, numbered("early", 5), "2021-01-05")
    enrol(trial.north, numbered("late", 10), "2021-01-07")
    sizes = Counter(row["cohort"] for row in spells(trial, as_of="2021-02-01"))
    assert sorted(sizes.values()) == [4, 6, 30]
    trial.assert_verifies()


@pytest.mark.parametrize("blinded", [False, True])
@pytest.mark.parametrize("protect", [True, False])
def test_protect_gives_crossovers_only_proven_vaccines(new_trial, protect, blinded):
    rules = CLOSING | {"planned_cases": 40, "protect": protect}
    cases = {"placebo": 30, "vaccine_a": 4, "vaccine_b": 14}
    trial = filled(new_trial(blinded=blinded, stopping=rules), cases)
    asked = numbered("placebo", 80)[30:] + numbered("vaccine_b", 30)[20:] * blinded
    batch = [{"participant_id": who, "crossed_at": "2021-01-20"} for who in asked[::-1]]

    made = ok(trial.statistician.post("/crossovers", batch))

    given = {one["arm"] for one in made if not one.get("kept")}
    assert given == ({"vaccine_a"} if protect else {"vaccine_a", "vaccine_b"})
    assert analysis(trial)["stopping"]["closed_arms"] == ["placebo"]
    trial.assert_verifies()


def test_protect_closes_a_vaccine_shown_worse_and_crosses_no_one_without_a_proven_one(new_trial):
    trial = filled(new_trial(stopping=CLOSING), {"placebo": 30, "vaccine_a": 1, "vaccine_b": 35})
    [made] = enrol(trial.north, ["new"], "2021-01-20")
    assert made["arm"] == "vaccine_a"
    assert analysis(trial)["stopping"]["closed_arms"] == ["placebo", "vaccine_b"]

    arm = {"name": "c", "share": 0.5, "participants": 5}
    ok(
        trial.statistician.post(
            "/amendments", open_arms=[arm], close_arms=["vaccine_a"], reason="x"
        )
    )
    asked = {"participant_id": "placebo-99", "crossed_at": "2021-01-21"}
    refused(trial.statistician.post("/crossovers", asked), 409, "No proven vaccine")
    refused(trial.north.post("/crossovers", asked), 409, "No arm is available")
    trial.assert_verifies()


def test_the_papers_design_is_warned_of_and_so_is_a_loser_with_a_large_share(service, new_trial):
    risks = [
        "control_may_starve",
        "no_rule_for_harm",
        "runner_up_keeps_a_share",
        "swings_within_cohorts",
    ]
    assert warned(ok(service.admin.post("/trials", id="bare", arms=["p", "a", "b"]))) == risks
    trial = filled(new_trial(), {"placebo": 40, "vaccine_a": 1, "vaccine_b": 22})
    found = trial.posterior()
    assert warned(found) == [*risks, "large_share_for_a_loser"]
    assert "'vaccine_b'" in found["warnings"][-1]["message"]


def test_a_lock_on_the_day_of_a_look_leaves_the_p_value_exact(new_trial):
    rules = {"efficacy_margin": 0.3, "planned_cases": 60}
    trial = filled(new_trial(arms=["p", "a"], stopping=rules), {"p": 22, "a": 1}, 100)
    for action in ("close", "lock"):
        ok(trial.set_status(action))
    exact = nchypergeom_fisher(200, 100, 23, 0.7).cdf(1)
    for query in ({}, {"as_of": "2021-06-01"}):
        test = ok(trial.statistician.get("/analysis", **query))["efficacy"][0]["test"]
        assert [one["day"] for one in test["looks"]] == ["2021-01-10"]
        assert test["p_value"] == pytest.approx(exact)


def test_an_arm_beyond_the_plan_is_warned_of_before_it_opens(new_trial):
    trial = new_trial(
        stopping={"efficacy_margin": 0.3, "planned_cases": 60}, closed_arms=["placebo"]
    )
    body = {"open_arms": [{"name": "c", "share": 0.3, "participants": 50}], "reason": "Test"}
    for path in ("/amendments/preview", "/amendments"):
        found = ok(trial.statistician.post(path, body))
        assert warned(found) == ["arm_beyond_the_plan", "new_arm_without_control"]


def test_a_plan_that_is_too_small_or_misplaced_is_told_so(service):
    def create(**design):
        return service.admin.post("/trials", id="small-plan", arms=["p", "a"], **design)

    refused(create(planned_cases=60), 422, "belongs under stopping")
    refused(create(stopping={"efficacy_margin": 0, "alpha": 0.1}), 422, "out of stopping")
    refused(create(stopping={"planned_cases": 60}), 422, "efficacy_margin is needed")
    made = ok(create(stopping={"efficacy_margin": 0.3, "planned_cases": 2}))
    assert "plan_too_small" in warned(made)
