"""Each arm against each other, on whichever risk sets an analysis has counted."""

from itertools import permutations

import numpy as np
from scipy.special import ndtri

from plts.contract import results
from plts.design import Design
from plts.stats.posterior import Posterior
from plts.stats.profile_intervals import profile_intervals
from plts.stats.risk_sets import RiskSets
from plts.stats.sequences import confidence_sequences

_ENOUGH_CASES = 5


def compare(
    design: Design, sets: RiskSets, fit: Posterior, *, with_each_other: bool = True
) -> list[results.Comparison]:
    """Each vaccine against the control and, unless told not to, against each other vaccine."""
    arms = range(len(design.arms))
    pairs = [(j, k) for j, k in permutations(arms, 2) if j > 0 and (with_each_other or k == 0)]
    distinct = np.array([(j, k) for j, k in pairs if j > k]).T
    lower = np.zeros((len(arms), len(arms)))
    lower[*distinct], upper = profile_intervals(
        sets.at_risk, sets.cases, distinct, alpha=design.alpha, ties=design.ties, start=fit.theta
    )
    lower[*distinct[::-1]] = -upper
    # The first arm's cases while the second had people at risk.
    beside = sets.cases.T @ (sets.at_risk > 0)
    informative, cases = beside + beside.T, sets.cases.sum(axis=0)
    sequences = confidence_sequences(
        sets.at_risk, sets.cases, alpha=design.alpha, planned_arms=design.planned_arms
    )
    variance = np.add.outer(fit.se**2, fit.se**2) - 2 * fit.covariance
    se = np.sqrt(np.maximum(variance, 0))
    reach = ndtri(1 - design.alpha / 2) * se
    gap = np.subtract.outer(fit.theta, fit.theta)
    group = linked_arms(sets)
    return [
        results.Comparison(
            arm=design.arms[pair[0]],
            versus=design.arms[pair[1]],
            ve=efficacy(gap[pair]),
            estimable=bool(fit.converged and group[pair[0]] == group[pair[1]]),
            theta=gap[pair],
            se=se[pair],
            interval=interval(lower[pair], -lower[pair[::-1]]),
            informative_cases=informative[pair],
            informative_cases_in_arm=beside[pair],
            direct=bool(informative[pair]),
            too_few_cases=bool((informative[pair] or cases[[*pair]].sum()) < _ENOUGH_CASES),
            sequence=interval(sequences.lower[pair], sequences.upper[pair]),
            credible=interval(gap[pair] - reach[pair], gap[pair] + reach[pair]),
        )
        for pair in pairs
    ]


def linked_arms(sets: RiskSets) -> list[int]:
    """A group for each arm. Two are linked if one had a case while the other had people at risk."""
    met = (sets.cases > 0).T.astype(float) @ (sets.at_risk > 0)
    steps = (met + met.T + np.eye(len(met)) > 0).astype(float)
    groups: list[int] = (np.linalg.matrix_power(steps, len(met)) > 0).argmax(axis=1).tolist()
    return groups


def interval(lower: float, upper: float) -> results.Interval:
    return results.Interval(lower=efficacy(lower) if lower > -700 else None, upper=efficacy(upper))


def efficacy(theta: float) -> float:
    """Stays finite, so that it fits in JSON."""
    return 0.0 - float(np.expm1(min(-theta, 700)))
