"""A check of proportional hazards: score tests of a trend over time in each vaccine's theta."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.risk_sets import RiskSets

# With fewer cases in a vaccine or in the control, the chi-squared law is a poor guide.
MIN_CASES = 5


@dataclass(frozen=True)
class Exposure:
    """Mean days since allocation, `[J, K]`, of those at risk and of the cases in each row and arm.

    Where there is no one to average over, any value will do, NaN included.
    """

    at_risk: Floats
    cases: Floats


@dataclass(frozen=True)
class Trend:
    """The change in an arm's theta per day, a one-step estimate. Waning makes it negative."""

    slope: float
    se: float
    p_value: float


@dataclass(frozen=True)
class HazardsCheck:
    """A trend for each arm, and a chi-squared test of all together. Never NaN.

    A trend is None for the control and where data are too few; `p_value` is None if all are.
    """

    trends: tuple[Trend | None, ...]
    statistic: float
    degrees_of_freedom: int
    p_value: float | None


def check_hazards(
    sets: RiskSets, theta: Floats, exposure: Exposure | None = None, *, ticks_per_day: int = 1
) -> HazardsCheck:
    """Test one trial's `theta[K]` for trends, with Breslow's handling of ties.

    With `exposure` the trend runs on time since allocation, as waning does. Without, it runs on
    calendar time (Grambsch and Therneau's test), which shows a new variant but little of waning.
    """
    arms = len(theta)
    used = sets.cases.any(axis=1)
    at_risk, cases = sets.at_risk[used], sets.cases[used]
    enough = cases.sum(axis=0) >= MIN_CASES
    if not (enough[0] and enough[1:].any()):
        return HazardsCheck((None,) * arms, 0.0, 0, None)
    if exposure is None:
        days = np.outer(sets.time[used] - sets.time[used].min(), np.ones(arms)) / ticks_per_day
        exposure = Exposure(days, days)
    else:
        exposure = Exposure(exposure.at_risk[used], exposure.cases[used])
    score, information = _score(at_risk, cases, theta, exposure)
    return _tests(score, information, enough)


def _score(at_risk: Ints, cases: Ints, theta: Floats, days: Exposure) -> tuple[Floats, Floats]:
    """Score [2K] and information [2K, 2K] of each arm's log hazard, then of its rise per day."""
    of_all = np.where(at_risk > 0, days.at_risk, 0.0)
    surplus = cases * np.where(cases > 0, days.cases - of_all, 0.0)
    weight = at_risk * np.exp(theta.min() - theta)
    share = weight / weight.sum(axis=1, keepdims=True)
    total = cases.sum(axis=1, keepdims=True)
    expected = total * share
    residual = cases - expected
    score = np.concatenate([residual.sum(axis=0), (residual * of_all + surplus).sum(axis=0)])
    # Only means are known of those at risk, so their spread is estimated from the cases.
    spread = (surplus**2).sum(axis=0)
    moments = [np.diag((expected * of_all**order).sum(axis=0)) for order in range(3)]
    mean = np.hstack([share, share * of_all])
    second = np.block([[moments[0], moments[1]], [moments[1], moments[2] + np.diag(spread)]])
    return score, second - (total * mean).T @ mean


def _tests(score: Floats, information: Floats, enough: Bools) -> HazardsCheck:
    """Test the vaccines' trends, having allowed for each arm's level and for a trend common to all.

    The common trend takes up any difference in risk between early and late recruits.
    """
    arms = len(enough)
    allowed = np.zeros((2 * arms, arms))
    allowed[1:arms, 1:], allowed[arms:, 0] = np.eye(arms - 1), 1.0
    size = information.diagonal()[arms:]
    scale = np.concatenate([[size.sum()], information.diagonal()[1:arms]])
    allowed *= np.where(scale > 1e-9, 1 / np.sqrt(np.maximum(scale, 1e-9)), 0.0)
    cross = information[arms:] @ allowed
    regression = cross @ _inverse(allowed.T @ information @ allowed)
    score = score[arms:] - regression @ allowed.T @ score
    variance = information[arms:, arms:] - regression @ cross.T
    tested = enough & (np.arange(arms) > 0) & (variance.diagonal() > 1e-8 * np.maximum(size, 1.0))
    score, variance = score[tested], variance[np.ix_(tested, tested)]
    sd = np.sqrt(variance.diagonal())
    trends: list[Trend | None] = [None] * arms
    for arm, z, root in zip(np.flatnonzero(tested), score / sd, sd, strict=True):
        trends[arm] = Trend(float(-z / root), float(1 / root), float(chdtrc(1, z * z)))
    correlation = variance / np.outer(sd, sd)
    inverse = _inverse(correlation)
    statistic = float((score / sd) @ inverse @ (score / sd))
    rank = round(np.trace(inverse @ correlation))
    return HazardsCheck(
        tuple(trends), statistic, rank, float(chdtrc(rank, statistic)) if rank else None
    )


def _inverse(information: Floats) -> Floats:
    """Invert a matrix scaled to about 1, ignoring directions of which the data say nothing."""
    values, vectors = np.linalg.eigh(information)
    kept = values > 1e-9
    inverse: Floats = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    return inverse
