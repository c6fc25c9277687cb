"""Profile likelihood intervals, against a plain search and an algebraic case."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2

from plts.stats.likelihood import PartialLikelihood
from plts.stats.posterior import fit_posterior
from plts.stats.profile_intervals import profile_intervals
from tests.support.risk_tables import awkward_tables

DROP = chi2.ppf(0.95, 1) / 2


def bounds(at_risk, cases, pairs, ties="breslow"):
    start = fit_posterior(at_risk, cases, prior_sd=10, ties=ties).theta
    return profile_intervals(at_risk, cases, np.array(pairs).T, alpha=0.05, ties=ties, start=start)


def test_an_arm_with_no_case_has_the_bound_that_algebra_gives():
    [lower], [upper] = bounds(np.array([[900, 900]]), np.array([[30, 0]]), [(1, 0)])
    assert np.exp(-lower) == pytest.approx(np.expm1(DROP / 30), rel=1e-6)
    assert upper == np.inf


def test_arms_that_never_met_are_not_bounded():
    at_risk, cases = np.array([[50, 50, 0], [0, 0, 40]]), np.array([[5, 3, 0], [0, 0, 4]])
    assert bounds(at_risk, cases, [(2, 0)]).ravel().tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_each_bound_is_where_the_profile_has_fallen_by_half_the_chi_square(ties):
    finite = 0
    for at_risk, cases in zip(*awkward_tables(np.random.default_rng(0), 60, 3), strict=True):
        likelihood = PartialLikelihood.of(at_risk[None], cases[None], ties)

        def best(theta_of, starts, likelihood=likelihood):
            def cost(free):
                return -likelihood.at(np.array([theta_of(free)]))[0][0]

            tight = {"xatol": 1e-6, "fatol": 1e-9}
            box = [(-45, 45)] * len(starts)
            return -minimize(cost, starts, method="Nelder-Mead", bounds=box, options=tight).fun

        top = best(lambda free: [0, *free], [0.5, 0.5])
        for bound, far in zip(
            bounds(at_risk, cases, [(1, 0)], ties).ravel(), (-25, 25), strict=True
        ):
            gap = bound if np.isfinite(bound) else far
            fallen = top - best(lambda free, gap=gap: [0, gap, *free], [gap / 2 + 0.1])
            assert fallen == pytest.approx(DROP, abs=1e-4) if gap == bound else fallen < DROP
            finite += gap == bound
    assert 40 < finite < 120
