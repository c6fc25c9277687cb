"""Cumulative incidence and the check of proportional hazards."""

import csv

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from benchmarks.waning import draw_trial, rejections
from plts.stats.hazards_check import Exposure, HazardsCheck, check_hazards
from plts.stats.incidence import cumulative_incidence
from plts.stats.posterior import fit_posterior
from plts.stats.risk_sets import RiskSets
from tests.support.paths import DATA
from tests.support.spells import risk_sets

ARMS = ["placebo", "a", "b", "c", "d", "e"]


@pytest.fixture(scope="module")
def spells():
    """start, stop, infected, arm, site."""
    with (DATA / "six_arms.csv").open() as file:
        rows = list(csv.DictReader(file))
    start = [row["enrolled_at"] for row in rows]
    stop = [row["infected_at"] or row["withdrawn_at"] or "2030-01-01" for row in rows]
    return (
        *np.array([start, stop], dtype="datetime64[D]").astype(int),
        np.array([bool(row["infected_at"]) for row in rows]),
        np.array([ARMS.index(row["arm"]) for row in rows]),
        np.unique([row["site"] for row in rows], return_inverse=True)[1],
    )


def tabulate(spells, by_site=False):
    return risk_sets(*spells[:4], spells[4] * by_site, len(ARMS))


def one_stratum(at_risk, cases):
    rows = len(cases)
    return RiskSets(np.zeros(rows, dtype=int), np.arange(rows), np.array(at_risk), np.array(cases))


def check(sets, *args, **options):
    theta = fit_posterior(sets.at_risk, sets.cases, prior_sd=1000, ties="breslow").theta
    return check_hazards(sets, theta, *args, **options)


def test_incidence_by_hand_with_an_arm_that_enters_late():
    _, incidence = cumulative_incidence(one_stratum([[4, 0], [6, 5]], [[1, 0], [2, 1]]))
    assert incidence == pytest.approx(np.array([[1 / 4, 0], [1 - 3 / 4 * 4 / 6, 1 / 5]]))


def test_incidence_is_lifelines_kaplan_meier(spells):
    start, stop, infected, arm, _ = spells
    time, incidence = cumulative_incidence(tabulate(spells))
    for k in range(len(ARMS)):
        own = (arm == k) & (start < stop)
        curve = KaplanMeierFitter().fit(stop[own], infected[own], entry=start[own] + 0.5)
        assert incidence[:, k] == pytest.approx(1 - curve.predict(time).to_numpy())


def test_incidence_before_any_case_is_empty(spells):
    time, incidence = cumulative_incidence(tabulate(spells).until(0))
    assert (time.shape, incidence.shape) == ((0,), (0, 6))


def test_incidence_needs_a_single_stratum(spells):
    with pytest.raises(ValueError, match="single stratum"):
        cumulative_incidence(tabulate(spells, by_site=True))


# survival 3.5.3: cox.zph(coxph(Surv(start, stop, event) ~ arm [+ strata(site)], ties = "breslow"),
# transform = "identity", terms = FALSE): the five p-values, then the global chi-squared and p.
@pytest.mark.parametrize(
    ("by_site", "p_values", "overall"),
    [
        (False, [0.8886151, 0.0170356, 0.2965684, 0.1426045, 0.0455400], (16.041315, 0.0067271)),
        (True, [0.3026711, 0.1206500, 0.0305824, 0.3754491, 0.1498859], (9.747386, 0.0827177)),
    ],
)
def test_on_calendar_time_the_check_is_cox_zph(spells, by_site, p_values, overall):
    found = check(tabulate(spells, by_site))
    assert [trend.p_value for trend in found.trends[1:]] == pytest.approx(p_values, abs=1e-5)
    assert (found.statistic, found.p_value) == pytest.approx(overall, abs=1e-5)
    assert (found.trends[0], found.degrees_of_freedom) == (None, 5)


def test_a_trend_by_hand_in_days_whatever_the_ticks():
    # Each day expects 5 of its 10 cases in the vaccine, with variance 2.5. With days centred at
    # -1/2 and 1/2 the score is 3/2 + 3/2 and the information 2 * 2.5 / 4.
    counts = np.full((2, 2), 100), np.array([[8, 2], [2, 8]])
    for ticks in (1, 86_400_000_000):
        sets = RiskSets(np.zeros(2, dtype=int), ticks * np.array([18_000, 18_001]), *counts)
        found = check_hazards(sets, np.zeros(2), ticks_per_day=ticks)
        trend = found.trends[1]
        assert (trend.slope, trend.se, found.statistic) == pytest.approx((-2.4, 1.25**-0.5, 7.2))


@pytest.mark.parametrize(
    "cases",
    [[[0, 0]], [[30, 0], [20, 4]], [[2, 9], [2, 9]], [[30, 20]], [[0, 0], [30, 20]]],
    ids=["none", "few in the vaccine", "few in the control", "one day", "one day with cases"],
)
def test_too_little_data_is_said_so(cases):
    sets = one_stratum(np.full_like(cases, 100), cases)
    same_day = np.full(sets.cases.shape, 37.3)
    for exposure in (None, Exposure(same_day, same_day)):
        assert check(sets, exposure) == HazardsCheck((None, None), 0.0, 0, None)


def test_means_over_no_one_are_ignored():
    sets, exposure = draw_trial(np.random.default_rng(1), days=40, hazard=2e-3)
    holed = Exposure(exposure.at_risk, np.where(sets.cases > 0, exposure.cases, np.nan))
    assert np.isnan(holed.cases).any()
    assert check(sets, holed) == check(sets, exposure)


def test_exposure_reveals_waning_that_staggered_entry_hides():
    calendar, since = rejections(np.random.default_rng(2), 150, days=40, hazard=5e-3, half_life=24)
    # Three standard errors of a difference between two shares, at their largest.
    assert since - calendar > 3 * np.sqrt(2 * 0.25 / 150)


@pytest.mark.parametrize("late_risk", [1.0, 0.25])
def test_without_waning_the_check_keeps_its_level(late_risk):
    truth = {"days": 20, "hazard": 0.01, "late_risk": late_risk}
    # Three standard errors above 5%.
    assert 0 < rejections(np.random.default_rng(3), 400, **truth)[1] < 0.083
