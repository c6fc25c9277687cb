"""The rule for harm, against its boundaries and a plain binomial calculation."""

import numpy as np
import pytest
from scipy.stats import binom

from plts.stats.harm import HarmMonitor, log_harm_ratios, shows_harm
from plts.stats.row_changes import RowChanges


def one_case_a_day(at_risk, cases):
    rows = np.repeat(np.eye(len(cases), dtype=np.int64), cases, axis=0)
    return np.tile(at_risk, (len(rows), 1)), rows


@pytest.mark.parametrize(("boundary", "cases"), [(7, 7), (13, 15), (16, 20), (65, 100)])
def test_the_boundaries_with_equal_arms(boundary, cases):
    def met(on_vaccine):
        rows = one_case_a_day([1000, 1000], [cases - on_vaccine, on_vaccine])
        return shows_harm(log_harm_ratios(*rows), 0.05).tolist()

    assert met(boundary) == [False, True]
    assert met(boundary - 1) == [False, False]


def test_with_unequal_arms_it_is_a_mean_of_binomial_likelihood_ratios():
    at_risk, cases = [200, 900, 50], [4, 31, 6]
    found = np.exp(log_harm_ratios(*one_case_a_day(at_risk, cases)))
    for arm in (1, 2):
        odds = np.array([1, 1.5, 2, 3, 5, 10]) * at_risk[arm] / at_risk[0]
        harmless, *harmful = binom.pmf(cases[arm], cases[arm] + cases[0], odds / (1 + odds))
        assert found[arm] == pytest.approx(np.mean(harmful) / harmless, rel=1e-9)


def test_following_changes_gives_what_starting_afresh_does():
    rng, shape = np.random.default_rng(1), (4, 12, 3)
    monitor, changes = HarmMonitor(4, 3), RowChanges(4, 3)
    at_risk, cases = np.zeros((2, *shape), dtype=np.int64)
    for _ in range(20):
        changed = replicate, row = np.nonzero(rng.random(shape[:2]) < 0.2)
        at_risk[changed] = rng.integers(0, 30, (len(row), 3))
        cases[changed] = rng.binomial(at_risk[changed], 0.08)
        revision = changes.rewrite(replicate, row, at_risk[changed], cases[changed], row)
        afresh = list(map(log_harm_ratios, at_risk, cases))
        np.testing.assert_allclose(monitor.update(revision), afresh, rtol=0, atol=1e-9)
