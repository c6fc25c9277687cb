"""How often the hazards check finds waning, on calendar time and on time since allocation.

Run as `python -m benchmarks.waning`. Three arms recruit 100 people a day each for 200 days. Both
vaccines start at 80% efficacy; where there is waning, the first one's theta halves in 120 days.
"""

import numpy as np

from plts.stats.hazards_check import Exposure, check_hazards
from plts.stats.posterior import fit_posterior
from plts.stats.risk_sets import RiskSets

THETA = np.array([0.0, 1.6, 1.6])
STUDIES = {
    "no waning": {},
    "no waning, few cases": {"hazard": 3e-5},
    "no waning, late recruits at lower risk": {"late_risk": 0.25},
    "waning": {"half_life": 120.0},
}


def draw_trial(rng, *, days=200, hazard=2e-4, half_life=np.inf, late_risk=1.0):
    """One trial's risk sets and exposure. The last recruits have `late_risk` times the risk."""
    cohorts = np.full((days, len(THETA)), 100)
    frailty = late_risk ** np.linspace(0, 1, days)[:, None]
    at_risk, cases, days_at_risk, days_of_cases = np.zeros((4, days, len(THETA)), dtype=np.int64)
    for day in range(days):
        people, age = cohorts[: day + 1], np.arange(day + 1, 0, -1)
        theta = THETA * 0.5 ** np.outer(age, [0, 1 / half_life, 0])
        ill = rng.binomial(people, hazard * frailty[: day + 1] * np.exp(-theta))
        at_risk[day], cases[day] = people.sum(axis=0), ill.sum(axis=0)
        days_at_risk[day], days_of_cases[day] = age @ people, age @ ill
        people -= ill
    sets = RiskSets(np.zeros(days, dtype=np.int64), np.arange(days), at_risk, cases)
    return sets, Exposure(days_at_risk / at_risk, days_of_cases / np.maximum(cases, 1))


def rejections(rng, trials, **truth):
    """The share of trials whose first vaccine has p < 0.05: without exposure, then with it."""
    rejected = np.zeros(2)
    for _ in range(trials):
        sets, exposure = draw_trial(rng, **truth)
        theta = fit_posterior(sets.at_risk, sets.cases, prior_sd=10, ties="breslow").theta
        trends = [check_hazards(sets, theta, given).trends[1] for given in (None, exposure)]
        rejected += [trend is not None and trend.p_value < 0.05 for trend in trends]
    return rejected / trials


if __name__ == "__main__":
    for name, truth in STUDIES.items():
        calendar, since = rejections(np.random.default_rng(1), 2000, **truth)
        print(f"{name}: {calendar:.1%} on calendar time, {since:.1%} on time since allocation")
