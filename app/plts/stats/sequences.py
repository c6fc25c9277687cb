"""Confidence sequences for theta_j - theta_k: intervals that stay valid under daily looks.

A gap is excluded when its e-value, the prior's mean likelihood over the gap's own, reaches
pairs / alpha. By Ville's inequality and the union bound, the chance that any pair's sequence ever
excludes its true gap is at most alpha (the anytime-valid logrank test of ter Schure and others).
"""

from dataclasses import dataclass
from math import comb, log, prod

import numpy as np
from scipy.special import ndtri

from plts.stats.arrays import Floats, Ints, log_sum
from plts.stats.pair_likelihood import PairLikelihood, pairs_of
from plts.stats.row_changes import Rows, flatten

# The prior on a gap: equal weights on 128 quantiles of N(0, 2^2). Being discrete, it makes the
# mixture an exact sum. Recorded looks are recomputed with it, so it must never change.
PRIOR_GAPS: Floats = 2.0 * ndtri((np.arange(128) + 0.5) / 128)
# A side that is bounded at all is bounded within this, even with 1e9 people against one.
_FAR = 64.0


@dataclass(frozen=True)
class Sequences:
    """`lower[..., j, k]` and `upper[..., j, k]` bound theta_j - theta_k; the diagonal is 0.

    An interval is never empty, and is infinite on a side of which the data say nothing.
    """

    lower: Floats
    upper: Floats


def confidence_sequences(
    at_risk: Ints, cases: Ints, *, alpha: float, planned_arms: int | None = None
) -> Sequences:
    """Today's intervals from `at_risk[..., J, K]` and `cases[..., J, K]`.

    Alpha is split equally over the pairs of K arms, or of `planned_arms` if that is more.
    For a trial, pass `design.alpha` and `design.planned_arms`.
    """
    *shape, _, arms = cases.shape
    likelihood = PairLikelihood(Rows.of(flatten(at_risk), flatten(cases)), prod(shape))
    floor = log_mixture(likelihood.on_grid(PRIOR_GAPS)) - log_threshold(alpha, arms, planned_arms)
    ends = np.tile([-np.inf, np.inf], (prod(shape) * comb(arms, 2), 1))
    ends[likelihood.comparisons] = _crossings(likelihood, floor).T
    ends = np.moveaxis(ends.reshape(comb(arms, 2), *shape, 2), 0, -2)
    first, second = pairs_of(arms)
    lower = np.zeros((*shape, arms, arms))
    lower[..., first, second], lower[..., second, first] = ends[..., 0], -ends[..., 1]
    return Sequences(lower, 0.0 - lower.swapaxes(-1, -2))


def log_threshold(alpha: float, arms: int, planned_arms: int | None) -> float:
    """The log e-value at which a gap is excluded."""
    return log(comb(max(arms, planned_arms or 0), 2) / alpha)


def log_mixture(on_grid: Floats) -> Floats:
    """[C]: the log of the prior's mean likelihood, from log likelihoods `[C, G]` at its gaps."""
    return log_sum(on_grid)[:, 0] - log(len(PRIOR_GAPS))


def _crossings(likelihood: PairLikelihood, floor: Floats) -> Floats:
    """[2, C]: where each log likelihood falls to `floor[C]`, on the left and on the right.

    It is concave, so Newton's steps from far outside approach each root without passing it.
    """
    gap = np.tile([[-_FAR], [_FAR]], len(floor))
    value, slope, _ = likelihood.at(gap)
    bounded = value < floor
    unbounded = gap * np.inf
    for _ in range(100):
        step = np.divide(floor - value, slope, out=np.zeros(gap.shape), where=bounded)
        gap += step
        if np.abs(step).max(initial=0.0) < 1e-9:
            break
        value, slope, _ = likelihood.at(gap)
    return np.where(bounded, gap, unbounded)
