"""Each arm's posterior probability of having the largest theta."""

import numpy as np
from scipy.special import log_ndtr

from plts.stats.arrays import Bools, Floats
from plts.stats.best_lattice import log_best_on_lattice


def log_prob_best(theta: Floats, covariance: Floats, among: Bools | None = None) -> Floats:
    """Log probabilities [..., K] of being the best of the arms `among` [..., K]; -inf outside."""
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
        rivals = np.nonzero(contest[rows[:, 0]])[1].reshape(-1, size)
        pairs = spread[rows[:, :, None], rivals[:, :, None], rivals[:, None, :]]
        logs[rows, rivals] = _log_best(theta[rows, rivals], pairs)
    return logs.reshape(shape)


def _log_best(theta: Floats, spread: Floats) -> Floats:
    """From means [R, K] and the variances of their differences [R, K, K]."""
    if theta.shape[1] == 1:
        return np.zeros_like(theta)
    if theta.shape[1] == 2:
        return np.asarray(log_ndtr((theta - theta[:, ::-1]) / np.sqrt(spread[:, :1, 1])))
    return log_best_on_lattice(theta, spread)
