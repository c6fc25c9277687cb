"""Derived by hand on one tiny trial, in which r = exp(-theta) is the vaccine's hazard ratio.

Day 1: 2 on placebo and 3 vaccinated are at risk, and one of each falls ill.
Day 2: 1 and 2 are at risk, and the one on placebo falls ill.
    Breslow: r / (2 + 3r)^2 * 1 / (1 + 2r)
    Efron:   r / ((2 + 3r)(1.5 + 2.5r)) * 1 / (1 + 2r)
"""

import math

import numpy as np
import pytest

from plts.stats.likelihood import PartialLikelihood
from plts.stats.posterior import fit_posterior
from tests.support.risk_tables import awkward_tables

AT_RISK = np.array([[2, 3], [1, 2]])
CASES = np.array([[1, 1], [1, 0]])
DENOMINATORS = {"breslow": [(2, 3), (2, 3), (1, 2)], "efron": [(2, 3), (1.5, 2.5), (1, 2)]}


def by_hand(ties, theta):
    r = math.exp(-theta)
    shares = [b * r / (a + b * r) for a, b in DENOMINATORS[ties]]
    value = -theta - sum(math.log(a + b * r) for a, b in DENOMINATORS[ties])
    return value, sum(shares) - 1, sum(share * (1 - share) for share in shares)


def computed(ties, theta):
    likelihood = PartialLikelihood.of(AT_RISK[None], CASES[None], ties)
    value, score, information = likelihood.at(np.array([[0.0, theta]]))
    return value[0], score[0, 1], information[0, 1, 1]


def test_at_zero():
    assert computed("breslow", 0) == pytest.approx((-math.log(75), 13 / 15, 158 / 225))
    assert computed("efron", 0) == pytest.approx((-math.log(60), 107 / 120, 10031 / 14400))


@pytest.mark.parametrize("ties", DENOMINATORS)
@pytest.mark.parametrize("theta", [195 / 158, -2.0, 30.0], ids=["one step", "harmful", "far"])
def test_away_from_zero(ties, theta):
    assert computed(ties, theta) == pytest.approx(by_hand(ties, theta), rel=1e-12, abs=0)


def test_at_the_optimum():
    # Breslow's score vanishes where 12 r^2 + 3 r - 2 = 0.
    theta = -math.log((math.sqrt(105) - 3) / 24)
    fit = fit_posterior(AT_RISK, CASES, prior_sd=1e4, ties="breslow")
    value, _, information = by_hand("breslow", theta)
    assert (fit.theta[1], fit.log_likelihood) == pytest.approx((theta, value), abs=1e-7)
    assert fit.se == pytest.approx([0, information**-0.5], abs=1e-7)


@pytest.mark.parametrize("ties", DENOMINATORS)
def test_the_prior_balances_the_score_and_adds_to_the_information(ties):
    fit = fit_posterior(AT_RISK, CASES, prior_sd=2, ties=ties)
    _, score, information = by_hand(ties, fit.theta[1])
    assert score == pytest.approx(fit.theta[1] / 4, abs=1e-9)
    assert fit.covariance[1, 1] == pytest.approx(1 / (information + 1 / 4))


@pytest.mark.parametrize("ties", DENOMINATORS)
def test_derivatives_match_differences(ties):
    rng = np.random.default_rng(1)
    likelihood = PartialLikelihood.of(*awkward_tables(rng, 20, 4), ties)
    theta = rng.standard_normal((20, 4))
    _, score, information = likelihood.at(theta)
    for arm, nudge in enumerate(1e-5 * np.eye(4)):
        up, down = likelihood.at(theta + nudge), likelihood.at(theta - nudge)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(score[:, arm], abs=1e-5)
        assert (down[1] - up[1]) / 2e-5 == pytest.approx(information[:, arm], abs=1e-5)
