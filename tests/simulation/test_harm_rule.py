"""The rule for harm in simulated trials."""

import numpy as np
import pytest

from plts.errors import InvalidInput
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import load_scenario

KEYS = {"participants": 3000, "days": 15, "hazard": 0.02, "ve": {"p": 0, "bad": -4, "a": 0.9}}
STOPS = {"harm_alpha": 0.05, "close": ["harm"]}


def play(keys, replicates=30, **design):
    scenario = KEYS | keys | {"designs": {"it": {"policy": "rct", "stopping": STOPS} | design}}
    return simulate(scenario, replicates=replicates, seed=1, jobs=1).designs["it"]


def test_it_waits_for_neither_onset_nor_settling_and_no_one_crosses_over():
    keys = {"ve": {"p": 0, "bad": 0.9, "a": 0.9}, "onset_days": 10, "onset_risk": {"bad": 5}}
    stopping = STOPS | {"settling_days": 30}
    played = play(keys, onset_days=10, stopping=stopping, crossover="closed_arms")
    outcomes = played.outcomes
    met_on = outcomes.met_on["harm"][:, 1]
    assert ((met_on > 0) & (met_on < 10)).all()
    assert (outcomes.closed_on[:, 1] == met_on).all()
    assert (outcomes.participants[:, 1] < 200 * met_on).all()
    assert not outcomes.crossovers.any()
    assert (outcomes.cases_at_harm[:, 1] <= outcomes.infections[:, 1]).all()
    assert played.holds("harm").tolist() == [False, True, False]
    assert played.harm()["day"] == np.median(met_on)


@pytest.mark.parametrize("policy", ["rct", "plts", "ttplts", "dew"])
def test_no_one_is_randomised_once_the_last_vaccine_is_stopped(policy):
    stopping = STOPS | {"unlikely_best": 0.01, "inferiority": True}
    played = play({"ve": {"p": 0, "bad": -9}}, policy=policy, burn_in=600, stopping=stopping)
    closed_on = played.outcomes.closed_on
    assert (closed_on[:, 0] == NOT_MET).all()
    assert (played.outcomes.participants.sum(axis=1) == 200 * closed_on[:, 1]).all()


def test_it_stops_the_last_arm_after_the_control_has_closed():
    keys = {"ve": {"p": 0, "a": 0.99}, "onset_days": 1, "onset_risk": {"a": 30}}
    keys |= {"hazard": 0.02, "reporting_delay": [1, 0, 0, 0, 0, 9]}
    stopping = {"harm_alpha": 1e-6, "control_certainty": 0.6, "unlikely_best": 0.01}
    stopping |= {"settling_days": 0, "close": ["control_certainty", "harm"]}
    outcomes = play(keys, policy="plts", onset_days=1, stopping=stopping).outcomes
    both = (outcomes.closed_on != NOT_MET).all(axis=1)
    assert both.any()
    assert (outcomes.participants.sum(axis=1) == 200 * outcomes.closed_on[:, 1])[both].all()


@pytest.mark.parametrize("onset_days", [0, 3])
def test_outside_close_it_changes_nothing(onset_days):
    rules = {"efficacy_margin": 0.3, "settling_days": 2, "close": ["efficacy"]}
    plain, watched = (
        play({"reporting_delay": [1, 1]}, onset_days=onset_days, stopping=stopping).outcomes
        for stopping in (rules, rules | {"harm_alpha": 0.05})
    )
    assert (watched.met_on["harm"][:, 1] != NOT_MET).all()
    assert (watched.closed_on == plain.closed_on).all()
    assert (watched.theta == plain.theta).all()


def test_a_useless_vaccine_is_seldom_stopped_and_that_is_no_false_claim():
    played = play({"ve": {"p": 0, "useless": 0}}, replicates=500)
    true, false = played.findings("harm")
    assert not true.any()
    assert 0 < false[:, 1].mean() <= 0.05
    assert not played.false_claim.any()


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"onset_risk": {"a": 5}}, "set onset_days"),
        ({"onset_risk": {"p": 5}, "onset_days": 2}, "leave out the control"),
        ({"onset_risk": {"z": 5}, "onset_days": 2}, "choose from the arms"),
    ],
)
def test_an_onset_risk_that_means_nothing_is_refused(keys, remedy):
    with pytest.raises(InvalidInput, match=remedy):
        load_scenario(KEYS | keys)
