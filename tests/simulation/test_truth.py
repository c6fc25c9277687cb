"""The truth under waning, and what cohorts and an end of follow-up do for conclusions."""

import numpy as np
import pytest

from plts.errors import InvalidInput
from plts.simulation.run import simulate
from plts.simulation.scenarios.estimands import theta_so_far
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.loading import load_scenario
from plts.simulation.scenarios.outcome_sampler import Groups, OutcomeSampler

WANING = {
    "participants": 40_000,
    "days": 40,
    "hazard": 0.001,
    "ve": {"placebo": 0, "a": 0.9},
    "waning_half_life": 8,
    "enrolment": [1],
}


def play(keys, replicates=100, daily_coverage=False, **designs):
    options = {"replicates": replicates, "seed": 3, "jobs": 1, "daily_coverage": daily_coverage}
    return simulate(keys | {"designs": designs}, **options).summary()["designs"]


def test_the_truth_under_waning_by_hand():
    # Efficacy is 80%, 40% and 20% on a dose's first three days; 3 and 1 people join on days 0, 1.
    scenario = load_scenario(
        {
            "participants": 4,
            "enrolment": [3, 1],
            "recruit_risk": [1, 2],
            "hazard": [0.1, 0.2, 0.3],
            "ve": {"placebo": 0, "a": 0.8},
            "waning_half_life": 1,
            "designs": {"all": {}, "short": {"onset_days": 1, "follow_up_days": 2}},
        }
    )
    on_vaccine = np.cumsum([0.3 * 0.2, 0.6 * 0.6 + 0.4 * 0.2, 0.9 * 0.8 + 0.6 * 0.6])
    ratio = np.exp(-theta_so_far(GroundTruth(scenario), scenario.design("all"))[:, 1])
    assert ratio == pytest.approx([0.2, *(on_vaccine / np.cumsum([0.3, 1.0, 1.5]))])
    assert np.exp(
        -theta_so_far(GroundTruth(scenario), scenario.design("short"))[3, 1]
    ) == pytest.approx(0.6)


def test_the_truth_under_a_variant_by_hand():
    # Efficacy is 80% on day 0, and 20% from day 1 on, when a second person joins the first.
    keys = {"participants": 2, "enrolment": [1, 1], "hazard": [0.1, 0.2, 0.3]}
    variant = {"day": 1, "escape": {"a": 0.75}}
    scenario = load_scenario(keys | {"ve": {"placebo": 0, "a": 0.8}, "variant": variant})
    ratio = np.exp(-theta_so_far(GroundTruth(scenario), scenario.design("ordinary"))[1:, 1])
    on_vaccine = np.cumsum([0.1 * 0.2, 0.4 * 0.8, 0.6 * 0.8])
    assert ratio == pytest.approx(on_vaccine / np.cumsum([0.1, 0.4, 0.6]))


@pytest.mark.parametrize(
    ("variant", "fault"),
    [
        ({"day": 40, "escape": {"a": 1}}, "below the trial's 40 days"),
        ({"day": 4, "escape": {"z": 1}}, "variant.escape names 'z'"),
        ({"day": 4, "escape": {"a": 80}}, "variant.escape.a"),
    ],
)
def test_a_variant_must_fit_its_scenario(variant, fault):
    with pytest.raises(InvalidInput, match=fault):
        load_scenario(WANING | {"variant": variant})


def test_a_claim_is_judged_by_the_truth_of_its_day_and_intervals_follow_it():
    stopping = {"efficacy_margin": 0.35, "settling_days": 0}
    found = play(WANING, 40, daily_coverage=True, it={"policy": "rct", "stopping": stopping})["it"]
    vaccine = found["arms"]["a"]
    # By the end the mean efficacy is below the margin, but it was well above when it was proven.
    assert vaccine["mean_theta"] < -np.log(0.65) < vaccine["theta"]
    assert found["rules"]["efficacy"]["power"] > 80
    assert found["false_claim"] == 0
    assert abs(vaccine["bias"]) < 4 * vaccine["bias_se"]
    assert found["any_sequence_miss"] <= 5


def test_follow_up_that_the_design_does_not_know_of_hides_efficacy():
    keys = {
        "participants": 12_000,
        "days": 40,
        "hazard": 0.01,
        "ve": {"placebo": 0, "a": 0.5},
        "follow_up_days": 8,
    }
    design = {"policy": "plts", "cohort_days": 0, "min_probability": 0.1, "burn_in": 3000}
    found = play(keys, unaware=design, aware=design | {"follow_up_days": 8})
    unaware, aware = (found[name]["arms"]["a"] for name in ("unaware", "aware"))
    assert unaware["bias"] < -0.3
    assert abs(aware["bias"]) < 4 * aware["bias_se"]


def test_cohorts_stop_the_false_claims_that_falling_risk_brings():
    keys = {
        "participants": 6000,
        "days": 42,
        "hazard": 0.003,
        "ve": {"placebo": 0, "a": 0.3, "b": 0.3},
        "recruit_risk": [4] * 10 + [0.25],
    }
    design = {"policy": "plts", "stopping": {"efficacy_margin": 0.3}}
    found = play(keys, everyone=design | {"cohort_days": 0}, cohorts=design)
    assert found["everyone"]["false_claim"] > 50
    assert found["cohorts"]["false_claim"] <= 5


def test_a_variant_thins_out_those_at_high_risk_who_are_left_to_cross_over():
    keys = {"participants": 1, "hazard": [0.1, 0.2, 0.3, 1], "ve": {"placebo": 0, "a": 0.8}}
    keys |= {"variant": {"day": 2, "escape": {"a": 0.5}}, "high_risk": {"share": 0.5, "ratio": 3}}
    sampler = OutcomeSampler(GroundTruth(load_scenario(keys)), 4, np.random.default_rng(3))
    one, people = np.ones(1, dtype=int), 200_000
    ill, _ = sampler.draw(3, Groups(0 * one, 0 * one, one, people * one, former_arm=one))
    risk = np.array([0.5, 1.5])
    well = np.exp(-risk * (0.2 * 0.2 + 0.3 * 0.6))
    chance = well @ -np.expm1(-risk) / well.sum()
    assert len(ill.group) / people == pytest.approx(chance, abs=4 * 0.5 / people**0.5)
