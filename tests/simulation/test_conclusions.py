"""A verdict is given only when the replicates support it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from plts.simulation.chances import Chance
from plts.simulation.reporting.conclusion import comparison_conclusion
from plts.simulation.run import simulate
from plts.simulation.stress.limits import Limit, overall

SMALL = {"participants": 200, "hazard": [0.05] * 4, "ve": {"placebo": 0, "vaccine": 0.9}}


@pytest.mark.parametrize(("count", "trials"), [(0, 1), (0, 10), (3, 40), (40, 40), (25, 1000)])
def test_the_interval_is_the_exact_one(count, trials):
    exact = 100 * np.array(binomtest(count, trials).proportion_ci())
    assert Chance(count, trials).interval() == pytest.approx(exact)


@pytest.mark.parametrize(
    ("count", "trials", "family_size", "verdict"),
    [
        (0, 71, 1, "unsettled"),
        (0, 72, 36, "within"),
        (1, 10, 1, "unsettled"),
        (45, 1000, 1, "unsettled"),
        (66, 1000, 1, "above"),
        (66, 1000, 36, "unsettled"),
        (90, 1000, 36, "above"),
    ],
)
def test_the_verdict_on_a_limit_of_five_percent(count, trials, family_size, verdict):
    limit = Limit("a false claim", Chance(count, trials), 5, family_size)
    assert (limit.verdict, limit.least_trials) == (verdict, 72)
    assert overall([limit, replace(limit, made=Chance(0, 1000))]) == verdict


def verdict_on(first, second, **fields):
    """The verdict on two designs whose trials had these infections."""
    designs = {"the_first": {"policy": "rct"}, "second": {"policy": "rct"} | fields}
    result = simulate(SMALL | {"designs": designs}, replicates=len(first), jobs=1)
    for played, infections in zip(result.designs.values(), (first, second), strict=True):
        played.outcomes.infections[:] = np.column_stack([infections, np.zeros(len(first))])
    return comparison_conclusion(result)[0]


def test_a_design_is_said_to_have_the_fewest_infections_only_if_that_is_shown():
    assert "the first” has the fewest infections: 11.0" in verdict_on([10, 12] * 15, [20] * 30)
    assert verdict_on([10, 12] * 5, [20] * 10).startswith("No verdict")
    assert "do not tell “the first” and “second” apart" in verdict_on([10, 28] * 15, [20] * 30)


@pytest.mark.parametrize("fields", [{"max_participants": 100}, {"follow_up_days": 2}])
def test_a_smaller_or_shorter_trial_does_not_win_on_infections(fields):
    assert "cannot be ranked" in verdict_on([20] * 30, [10, 12] * 15, **fields)
