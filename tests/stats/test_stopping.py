import numpy as np
import pytest
from pydantic import ValidationError

from plts.design import Design
from plts.stats.best import log_prob_best
from plts.stats.posterior import fit_posterior
from plts.stats.sequences import confidence_sequences
from plts.stats.stopping import StoppingMonitor, judge
from tests.support.risk_tables import ComparedTables, awkward_tables

ARMS = ("placebo", "a", "b", "c")
EVERY_RULE = {
    "efficacy_margin": 0.3,
    "futility_margin": 0.3,
    "inferiority": True,
    "best_arm": True,
    "control_certainty": 0.99,
    "unlikely_best": 0.01,
}


def design_with(**stopping):
    return Design(arms=ARMS, stopping=stopping)


def table(totals):
    """Equal arms, with all their cases on one day."""
    return np.full((1, len(totals)), 10**6), np.array([totals])


def look(totals, closed=(), **stopping):
    """The names of the arms that meet each rule, and of those that close."""
    found = judge(design_with(**stopping), *table(totals), np.isin(ARMS, closed))
    named = found.met | {"close": found.close}
    return {key: " ".join(np.array(ARMS)[flags]) for key, flags in named.items()}


def test_each_rule_names_its_arms_and_only_recommends_by_default():
    assert look([300, 300, 80, 10], **EVERY_RULE) == {
        "efficacy": "b c",
        "futility": "a",
        "inferiority": "a b",
        "best_arm": "c",
        "control_certainty": "b c",
        "unlikely_best": "a b",
        "close": "",
    }


@pytest.mark.parametrize(
    ("rule", "closes"),
    [
        ("efficacy", "placebo"),
        ("futility", "a"),
        ("inferiority", "a b"),
        ("best_arm", "placebo a b"),
        ("control_certainty", "placebo"),
        ("unlikely_best", "a b"),
    ],
)
def test_what_each_rule_closes(rule, closes):
    assert look([300, 300, 80, 10], **EVERY_RULE, close=[rule], protect=False)["close"] == closes


@pytest.mark.parametrize("rows", [0, 3])
def test_no_cases_meet_no_rule(rows):
    design = design_with(**EVERY_RULE | {"unlikely_best": 0.4})
    at_risk, cases = np.full((rows, 4), 10), np.zeros((rows, 4), dtype=int)
    found = judge(design, at_risk, cases, np.zeros(4, dtype=bool))
    assert not np.any([*found.met.values(), found.close])


@pytest.mark.parametrize("planned", [None, 9])
def test_margins_are_met_exactly_where_the_sequence_ends(planned):
    totals = [200, 60, 200, 200]
    ends = confidence_sequences(*table(totals), alpha=0.05, planned_arms=planned)
    low, high = (float(1 - np.exp(-end[1, 0])) for end in (ends.lower, ends.upper))
    for shift, met in [(1e-6, True), (-1e-6, False)]:
        margins = {"efficacy_margin": low - shift, "futility_margin": high + shift}
        found = look(totals, **margins, planned_arms=planned)
        assert ("a" in found["efficacy"], "a" in found["futility"]) == (met, met)


def test_certainty_is_met_at_the_normal_quantile():
    posterior = fit_posterior(*table([20, 10, 20, 20]), prior_sd=10, ties="breslow")
    assert posterior.theta[1] / posterior.se[1] == pytest.approx(1.79, abs=0.01)  # 96.3%
    assert look([20, 10, 20, 20], control_certainty=0.96)["control_certainty"] == "a"
    assert look([20, 10, 20, 20], control_certainty=0.97)["control_certainty"] == ""


def test_a_closed_vaccine_displaces_no_one():
    close = ["efficacy", "inferiority", "best_arm", "control_certainty", "unlikely_best"]
    found = look([100, 100, 100, 2], closed=["c"], **EVERY_RULE, close=close)
    assert (found["efficacy"], found["best_arm"], found["close"]) == ("c", "c", "")


def test_the_control_stays_if_its_only_better_closes_in_the_same_look():
    rules = {"efficacy_margin": 0.1, "futility_margin": 0.8, "close": ["efficacy", "futility"]}
    found = look([900, 450, 900, 900], **rules)
    assert (found["efficacy"], found["close"]) == ("a", "a b c")


def test_the_likeliest_open_arm_survives_when_all_would_close():
    rules = {"closed": ["placebo"], "futility_margin": 0.5, "close": ["futility"]}
    found = look([200, 300, 280, 310], **rules)
    assert (found["futility"], found["close"]) == ("a b c", "a c")


def test_the_leader_is_never_unlikely():
    assert look([50, 10, 11, 11], unlikely_best=0.49)["unlikely_best"] == "b c"


@pytest.mark.parametrize("threshold", [1e-6, 0.002, 0.1])
def test_sparing_the_integration_never_changes_which_arms_are_unlikely(threshold):
    rng = np.random.default_rng(6)
    tables, is_open = awkward_tables(rng, 300, 4), rng.random((300, 4)) < 0.8
    fit = fit_posterior(*tables, prior_sd=10, ties="breslow")
    chance = np.exp(log_prob_best(fit.theta, fit.covariance, is_open))
    expected = is_open & (chance < threshold) & (fit.events > 0)[:, None]
    found = judge(design_with(unlikely_best=threshold), *tables, ~is_open).met["unlikely_best"]
    assert expected[:, 1:].any()
    assert np.array_equal(found[:, 1:], expected[:, 1:])


def test_a_monitor_over_replicates_finds_what_single_looks_do():
    rng = np.random.default_rng(5)
    design = design_with(**EVERY_RULE, close=["efficacy", "futility", "unlikely_best"])
    at_risk = rng.integers(500, 1500, (6, 30, 4))
    cases = rng.binomial(at_risk, 0.004 * np.exp(-np.array([0, 0, 1, 2])))
    monitor, closed = StoppingMonitor(design, (6,)), np.zeros((6, 4), dtype=bool)
    kept = ComparedTables(6, 4)
    for days in range(0, 31, 3):
        found = monitor.judge(kept.compare(at_risk[:, :days], cases[:, :days]), closed)
        for trial in range(6):
            alone = judge(design, at_risk[trial, :days], cases[trial, :days], closed[trial])
            assert np.array_equal(found.close[trial], alone.close)
            assert all(np.array_equal(found.met[r][trial], met) for r, met in alone.met.items())
        closed |= found.close
    assert closed[:, :2].all()


@pytest.mark.parametrize(
    "stopping", [{"planned_arms": 5}, {"unlikely_best": 0.5}, {"best_arm": True, "planned_arms": 1}]
)
def test_bad_rules_are_refused(stopping):
    with pytest.raises(ValidationError):
        design_with(**stopping)
