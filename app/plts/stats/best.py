"""Each arm's posterior probability of having the largest theta.

Stored allocations are verified by computing this again, on any machine and years later. So no
constant here, in best_star.py or in best_lattice.py may ever change, and nothing may jump when an
input moves in its last digit: the two methods fade into one another instead of switching.

docs/integration.md derives both methods, and says when each is used.
"""

import numpy as np
from scipy.special import log_ndtr

from plts.stats.arrays import Bools, Floats, Ints, log_normalise
from plts.stats.best_lattice import log_best_on_lattice
from plts.stats.best_star import Star, log_best_in_star

# The star gives way over these ranges: of its misfit, before it errs by 0.002, and of the
# favourite's least lead in standard deviations, as its challengers leave the grid.
_MISFIT = (0.04, 0.06)
_LEAD = (5.0, 5.5)


def log_prob_best(theta: Floats, covariance: Floats, among: Bools | None = None) -> Floats:
    """Log probabilities [..., K] of being the best of the arms `among` [..., K]; -inf outside.

    `covariance` [..., K, K] is a Cox posterior's, in which an arm's leads over two others are never
    negatively correlated.
    """
    arms = theta.shape[-1]
    contest = np.ones(arms, dtype=bool) if among is None else among
    shape = np.broadcast_shapes(theta.shape, contest.shape)
    contest = np.broadcast_to(contest, shape).reshape(-1, arms)
    theta = np.broadcast_to(theta, shape).reshape(-1, arms)
    covariance = np.broadcast_to(covariance, (*shape, arms)).reshape(-1, arms, arms)
    variance = np.einsum("rkk->rk", covariance)
    spread = (variance[:, :, None] - covariance) + (variance[:, None, :] - covariance)

    logs = np.full(theta.shape, -np.inf)
    sizes = contest.sum(axis=1)
    for size in set(sizes.tolist()) - {0}:
        rows = np.flatnonzero(sizes == size)[:, None]
        entered = np.nonzero(contest[rows[:, 0]])[1].reshape(-1, size)
        pairs = spread[rows[:, :, None], entered[:, :, None], entered[:, None, :]]
        logs[rows, entered] = _log_best(theta[rows, entered], pairs)
    return logs.reshape(shape)


def _log_best(theta: Floats, spread: Floats) -> Floats:
    """From means [R, K] and the variances of their differences [R, K, K]."""
    arms = theta.shape[1]
    own = np.arange(arms)[:, None]
    rivals = np.arange(arms - 1) + (np.arange(arms - 1) >= own)
    variance = spread[:, own, rivals]
    leads = (theta[:, own] - theta[:, rivals]) / np.sqrt(variance)
    if arms <= 2:
        exact: Floats = log_ndtr(leads).sum(axis=2)
        return exact

    star = Star.near(spread)
    lead = leads.min(axis=2).max(axis=1)
    # The further out the challengers are, the more a small misfit moves their ratios.
    misfit = star.misfit * np.maximum(1, lead / 2.5)
    lattice_share = np.maximum(np.interp(misfit, _MISFIT, (0, 1)), np.interp(lead, _LEAD, (0, 1)))

    logs = np.full(theta.shape, -np.inf)
    if (easy := lattice_share < 1).any():
        logs[easy] = log_best_in_star(theta[easy], star.select(easy), leads[easy])
    if (hard := lattice_share > 0).any():
        general = log_best_on_lattice(
            leads[hard], _correlation(variance[hard], spread[hard], rivals)
        )
        logs[hard] = _blend(logs[hard], general, lattice_share[hard, None])
    return logs


def _correlation(variance: Floats, spread: Floats, rivals: Ints) -> Floats:
    """[R, K, K-1, K-1], between each arm's leads, whose variances are [R, K, K-1]."""
    first, second = variance[..., :, None], variance[..., None, :]
    between = spread[:, rivals[:, :, None], rivals[:, None, :]]
    correlation: Floats = (first + second - between) / (2 * np.sqrt(first * second))
    return correlation


def _blend(start: Floats, end: Floats, part: Floats) -> Floats:
    """A normalised geometric mean, so that even the smallest probabilities move smoothly."""
    return log_normalise(np.where(part < 1, start, 0) * (1 - part) + end * part)
