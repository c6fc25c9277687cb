"""The simulator against arithmetic and against a trial of individual people."""

import numpy as np
import pytest
from scipy.stats import binom, nbinom

from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.run import simulate
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.loading import load_scenario
from plts.simulation.scenarios.rare_events import sample_events
from tests.support import literal

BASE = {
    "participants": 600,
    "days": 12,
    "hazard": 0.02,
    "theta": {"placebo": 0, "a": 0.7, "b": 1.5},
}
RCT = {"policy": "rct"}


def run(design=RCT, replicates=500, daily_coverage=False, **keys):
    scenario = BASE | keys | {"designs": {"it": design}}
    options = {"replicates": replicates, "seed": 7, "jobs": 1, "daily_coverage": daily_coverage}
    return simulate(scenario, **options).designs["it"]


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - expected) <= 4 * error + 1e-9).all(), values.mean(axis=0)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"dropout": 0.1},
        {"onset_days": 3},
        {"waning_half_life": 2},
        {"reporting_delay": 30},
        {"recruit_risk": [3, 9, 0.5]},
        {"follow_up_days": 4, "dropout": 0.02},
        {"high_risk": {"share": 0.1, "ratio": 30}},
        {"variant": {"day": 3, "escape": {"b": 0.8}}, "onset_days": 1},
    ],
    ids=str,
)
def test_infections_are_as_expected_day_by_day(keys):
    hazard, arrivals = np.linspace(0.05, 0.005, 12), [300, 0, 100, 200]
    expected = np.zeros((12, 3))
    share, ratio = keys.get("high_risk", {"share": 0, "ratio": 1}).values()
    for first, people in enumerate(arrivals):
        well = np.outer([share, 1 - share], np.full(3, people / 3))
        risk = np.array([[ratio], [1]]) / (share * ratio + 1 - share)
        risk *= keys.get("recruit_risk", [1] * 3)[min(first, 2)]
        for day in range(first, min(12, first + keys.get("follow_up_days", 12))):
            age = day - first - keys.get("onset_days", 0)
            left = (age >= 0) * 0.5 ** (age / keys.get("waning_half_life", np.inf))
            efficacy = left * (1 - np.exp([0, -0.7, -1.5]))
            efficacy[2] *= 0.2 if "variant" in keys and day >= 3 else 1
            ill = well * (1 - np.exp(-hazard[day] * risk * (1 - efficacy)))
            expected[day] += ill.sum(axis=0)
            well = (well - ill) * (1 - keys.get("dropout", 0))
    result = run(replicates=2000, hazard=hazard.tolist(), enrolment=arrivals, **keys)
    assert_mean(result.outcomes.infections, expected.sum(axis=0))
    so_far = expected.sum(axis=1).cumsum()
    assert (np.abs(result.curves.infections - so_far) < 4 * np.sqrt(so_far / 2000)).all()
    assert result.curves.participants.sum(axis=1)[:5] == pytest.approx([300, 300, 400, 600, 600])
    assert result.curves.probability == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("policy", "algorithm"), [("plts", literal.algorithm_1), ("ttplts", literal.algorithm_2)]
)
@pytest.mark.slow
def test_it_agrees_with_a_trial_of_individual_people(policy, algorithm):
    rng, truth = np.random.default_rng(8), np.array([0, 0.7, 1.5])
    people = np.array([literal.trial([0.06] * 8, truth, 15, algorithm, 2, rng) for _ in range(200)])
    design = {"policy": policy, "prior_sd": 2}
    outcomes = run(design, 5000, participants=120, days=8, hazard=0.06).outcomes
    assert_mean(people[:, 0], outcomes.participants.mean(axis=0))
    assert_mean(people[:, 1], outcomes.infections.mean(axis=0))


@pytest.mark.parametrize("sites", [1, 13])
def test_a_start_up_share_ends_within_a_day_at_exactly_its_count(sites):
    # Until it has 10, b takes 9 in 10; the others' draws until then are negative binomial.
    design = RCT | {"startup": {"b": {"share": 0.9, "participants": 10}}}
    several = {str(site): {} for site in range(sites)}
    counts = run(design, 4000, participants=40, days=1, sites=several).outcomes.participants
    assert_mean(counts[:, 2], 10 + (30 - nbinom.mean(10, 0.9)) / 3)


def test_caps_are_met_exactly_and_then_people_are_turned_away():
    design = RCT | {"arm_cap": {"placebo": 7, "a": 60, "b": 101}}
    result = run(design, sites={name: {} for name in "vwxyz"})
    assert (result.outcomes.participants == [7, 60, 101]).all()


@pytest.mark.parametrize("limits", [{}, {"arm_cap": {"a": 5}, "burn_in": 20}], ids=str)
def test_recruitment_stops_at_exactly_the_largest_size(limits):
    sites = {"x": {"arms": ["placebo", "a"]}, "y": {}, "z": {}}
    result = run(RCT | limits | {"max_participants": 77}, sites=sites)
    assert (result.outcomes.participants.sum(axis=1) == 77).all()


def test_no_one_is_recruited_where_only_the_control_is_left():
    # The controls are those drawn before the vaccine's tenth, and so negative binomial.
    sites = {name: {} for name in "xyz"}
    result = run(RCT | {"arm_cap": {"a": 10}}, 2000, theta={"placebo": 0, "a": 1}, sites=sites)
    assert_mean(result.outcomes.participants, [nbinom.mean(10, 0.5), 10])


def test_two_caps_racing_within_a_day_leave_the_right_law():
    rng, counts = np.random.default_rng(9), np.zeros((3000, 3), dtype=int)
    for _ in range(9):
        arm = np.where(counts < [2, 3, 99], rng.random(counts.shape), -1).argmax(axis=1)
        counts[np.arange(3000), arm] += 1
    design = RCT | {"arm_cap": {"placebo": 2, "a": 3}}
    assert_mean(
        counts, run(design, 30_000, participants=9, days=1).outcomes.participants.mean(axis=0)
    )


def test_burn_in_ends_within_a_day():
    # Day 0's infections show placebo to be hopeless, so it gets people only during burn-in.
    design = {"policy": "plts", "burn_in": 450}
    result = run(design, days=2, hazard=0.9, theta={"placebo": 0, "a": 3})
    assert_mean(result.outcomes.participants[:, 0], 225)


def test_nothing_adapts_until_a_report_arrives():
    probability = run({"policy": "plts"}, reporting_delay=4, hazard=0.2).curves.probability
    assert probability[:5] == pytest.approx(1 / 3)
    assert probability[5, 0] < 0.2


def test_sites_and_arms_begin_on_their_days():
    sites = {"x": {"arms": ["placebo", "a"]}, "y": {"share": 2, "start_day": 8}}
    curves = run(sites=sites, opens={"b": 10}).curves
    assert curves.participants.sum(axis=1)[[5, 11]] == pytest.approx([100, 600])
    assert not curves.participants[:10, 2].any()
    assert curves.participants[-1, 2] == pytest.approx(200 / 3, rel=0.03)


def test_ties_for_the_final_pick_are_broken_at_random():
    for policy in ("rct", "dew", "plts"):
        picks = run({"policy": policy}, hazard=0.0).outcomes.pick
        assert_mean(picks[:, None] == np.arange(3), 1 / 3)


def test_crossover_moves_the_control_once_it_closes_and_prevents_infections():
    stopping = {"efficacy_margin": 0.0, "settling_days": 1, "close": ["efficacy"]}
    keys = {"participants": 3000, "days": 20, "enrolment": [1], "replicates": 100}
    crossed = run(RCT | {"stopping": stopping}, **keys).outcomes
    stayed = run(RCT | {"stopping": stopping, "crossover": "never"}, **keys).outcomes
    met_on = crossed.met_on["efficacy"]
    assert (crossed.closed_on[:, 0] == np.where(met_on == NOT_MET, 99, met_on).min(axis=1)).all()
    well = crossed.participants[:, 0] - crossed.infections[:, 0]
    assert (crossed.crossovers.sum(axis=1) == well).all()
    assert not crossed.crossovers[:, 0].any()
    assert not stayed.crossovers.any()
    assert crossed.infections.sum() < 0.85 * stayed.infections.sum()


def test_those_who_cross_over_keep_their_risk_and_their_end_of_follow_up():
    # The control closes on day 3, so its people meet it for three days and the vaccine for five.
    stopping = {"efficacy_margin": 0.0, "settling_days": 1, "close": ["efficacy"]}
    outcomes = run(
        RCT | {"stopping": stopping, "follow_up_days": 8},
        participants=8000,
        theta={"placebo": 0, "a": 1.5},
        enrolment=[1],
        recruit_risk=[4, 0.1],
        high_risk={"share": 0.2, "ratio": 16},
    ).outcomes
    assert (outcomes.closed_on[:, 0] == 3).all()
    days_met = np.array([3 + 5 * np.exp(-1.5), 8 * np.exp(-1.5)])
    ill = [0.2, 0.8] @ -np.expm1(-0.02 * 4 * np.outer([4, 0.25], days_met))
    assert_mean(outcomes.infections.sum(axis=1), 4000 * ill.sum())


def test_a_blinded_trial_has_no_second_code_left_for_an_arm_that_closes_later():
    stopping = {"efficacy_margin": 0.0, "inferiority": True, "settling_days": 0}
    design = RCT | {
        "crossover": "closed_arms",
        "stopping": stopping | {"close": ["efficacy", "inferiority"]},
    }
    keys = {"participants": 9000, "enrolment": [1], "theta": {"placebo": 0, "a": 3, "b": 6}}
    for blinded in (True, False):
        outcomes = run(design | {"blinded": blinded}, 50, days=30, **keys).outcomes
        later = outcomes.closed_on[:, 1] > outcomes.closed_on[:, 0]
        controls = outcomes.participants[:, 0] - outcomes.infections[:, 0]
        assert later.sum() > 40
        assert ((outcomes.crossovers.sum(axis=1) == controls)[later] == blinded).all()


def test_rct_picks_by_the_model_unless_the_scenario_asks_for_the_papers_pick():
    # The best vaccine is stocked only where infection is rife.
    sites = {"x": {"arms": ["placebo", "a"], "hazard": 0.002}, "y": {"hazard": 0.1}}
    keys = {"participants": 3000, "sites": sites, "replicates": 100}
    design = RCT | {"by_site": True, "cohort_days": 0}
    assert run(design, **keys).summary()["bip"] > 95
    assert run(design, **keys, rct_pick="infection_rate").summary()["bip"] < 30


def test_a_huge_trial_with_dropout_is_still_held_as_counts():
    result = run(participants=10**9, hazard=1e-7, dropout=0.1, enrolment=[1], replicates=20)
    days_at_risk = 10**9 / 3 * (0.9 ** np.arange(12)).sum()
    assert_mean(result.outcomes.infections, days_at_risk * 1e-7 * np.exp([0, -0.7, -1.5]))


def test_findings_are_scored_against_the_truth():
    # The control_certainty rule makes no promise under daily looks, so it does err.
    stopping = {"efficacy_margin": 0.3, "control_certainty": 0.9, "settling_days": 0}
    keys = {"participants": 3000, "theta": {"placebo": 0, "a": 0, "b": 3}, "replicates": 200}
    result = run(RCT | {"stopping": stopping}, daily_coverage=True, **keys)
    summary = result.summary()
    efficacy, certainty = summary["rules"]["efficacy"], summary["rules"]["control_certainty"]
    assert efficacy["power"] == efficacy["met"]["b"] > 95
    assert efficacy["false_positive"] == efficacy["met"]["a"] < 5
    assert certainty["false_positive"] == certainty["met"]["a"] > 10
    assert 1 < certainty["day"] < efficacy["day"] < 12
    assert summary["any_sequence_miss"] <= 5 < summary["arms"]["a"]["wald_miss"]


def test_a_wrong_model_shows_as_missed_intervals():
    result = run(participants=9000, onset_days=4, daily_coverage=True, replicates=50)
    assert result.summary()["arms"]["b"]["sequence_miss"] > 90


def test_pooling_uneven_sites_is_biased_and_stratifying_is_not():
    designs = simulate("uneven_sites", replicates=100, seed=10, jobs=1).designs
    assert designs["pooled"].summary()["arms"]["b"]["bias"] < -0.5
    for name in ("stratified", "cohorts"):
        assert_mean(designs[name].outcomes.theta, [0, 1, 1.3])
        assert_mean(designs[name].outcomes.covered[:, 1:], 0.95)


def test_the_papers_table_at_a_small_size():
    """benchmarks/simulator.py checks it at full size; here the Monte Carlo error is allowed for."""
    published = load_scenario("covid").published
    for name, found in simulate(replicates=100, seed=11, jobs=1).summary()["designs"].items():
        paper = published[name]
        assert abs(found["isr"] - paper.isr) < 0.05 * paper.isr + 2 * found["isr_se"]
        assert abs(found["bip"] - paper.bip) < 3.5 + 2 * found["bip_se"]


def test_rare_events_are_binomial():
    people, chance = np.tile([1, 3, 0, 2, 40], 20_000), np.tile([0.4, 0.3, 0.5, 0, 0.01], 20_000)
    events = np.bincount(sample_events(people, chance, np.random.default_rng(1)), minlength=10**5)
    for count in range(3):
        assert_mean(events.reshape(-1, 5) == count, binom.pmf(count, people[:5], chance[:5]))


def test_arrivals_fall_to_sites_by_chance_and_keep_their_total():
    sites = {"a": {"share": 3}, "b": {"start_day": 6}}
    ground_truth = GroundTruth(load_scenario(BASE | {"participants": 48, "sites": sites}))
    rng = np.random.default_rng(7)
    drawn = np.array([ground_truth.draw_arrivals(day, 2000, rng) for day in range(12)])
    assert (drawn.sum(axis=2).T == [3] * 6 + [5] * 6).all()
    assert not drawn[:6, :, 1].any()
    assert_mean(drawn[6:, :, 1].ravel()[:, None] == np.arange(6), binom.pmf(np.arange(6), 5, 0.4))


def test_sites_that_each_enrol_one_a_week_can_prove_a_vaccine():
    """Were it exactly one, no two people would ever share a site's cohort."""
    stopping = {"efficacy_margin": 0.0, "planned_cases": 40}
    found = run(
        RCT | {"by_site": True, "stopping": stopping},
        replicates=20,
        participants=800,
        days=28,
        hazard=0.03,
        theta={"placebo": 0, "a": 3},
        sites={str(number): {} for number in range(200)},
    )
    assert found.findings("efficacy")[0].any(axis=1).mean() > 0.9
    assert (found.outcomes.participants.sum(axis=1) == 800).all()


@pytest.mark.parametrize("policy", ["plts", "dew"])
def test_updates_by_cohort_change_the_probabilities_only_when_a_period_begins(policy):
    design = {"policy": policy, "update": "cohort", "cohort_days": 4}
    curves = run(design, replicates=20, start_date="1970-01-02").curves
    changed = np.abs(np.diff(curves.probability, axis=0)).max(axis=1) > 1e-12
    assert (np.flatnonzero(changed) + 1).tolist() == [3, 7, 11]


def test_protect_gives_crossovers_only_proven_vaccines():
    stopping = {"efficacy_margin": 0.3, "settling_days": 0, "close": ["efficacy"]}
    keys = {"participants": 3000, "hazard": 0.03, "theta": {"placebo": 0, "a": 0.2, "b": 2.5}}
    crossed = {
        protect: run(RCT | {"stopping": stopping | {"protect": protect}}, 40, **keys).outcomes
        for protect in (False, True)
    }
    for protect, outcomes in crossed.items():
        unproven = outcomes.met_on["efficacy"] == NOT_MET
        assert outcomes.crossovers[~unproven].sum() > 1000
        assert outcomes.crossovers[unproven].any() != protect
        assert (np.isnan(outcomes.theta_at_proof) == unproven).all()
