"""Probabilities of being best for any Cox posterior, by integration on a fixed lattice.

Arm k is best when its K-1 leads over the others are all positive. Along a line on which every lead
grows, that chance is one normal tail, known exactly. The lattice averages it over parallel lines.
Aiming the lines at the likeliest way for k to win keeps the relative error small in the far tails,
and nothing is sorted or pivoted, so the result is continuous in its inputs.
"""

from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtri

from plts.stats.arrays import Floats, log_normalise, log_sum

_AIMING_STEPS = 8
_SOFTNESS = 0.5


def log_best_on_lattice(theta: Floats, spread: Floats) -> Floats:
    """From means [R, K] and the variances of their differences [R, K, K], for K >= 3."""
    margin, correlation = _leads(theta, spread)
    root = np.linalg.cholesky(correlation)
    aim = (_pressure(margin, correlation)[..., None, :] @ root)[..., 0, :]
    aim /= np.linalg.norm(aim, axis=-1, keepdims=True)
    slope = np.maximum(root @ aim[..., None], 1e-9)

    # Reflecting the first axis onto the aim leaves the other axes across the lines.
    mirror = aim.copy()
    mirror[..., 0] += 1
    across = (
        root[..., 1:]
        - (root @ mirror[..., None]) * (mirror[..., 1:] / mirror[..., :1])[..., None, :]
    )
    room = np.concatenate([margin[..., None], across], axis=-1) / slope

    points = _points(theta.shape[1] - 2)
    logs = np.empty(theta.shape)
    for replicate, arms in enumerate(room):
        least = np.array([(arm @ points).min(axis=0) for arm in arms])
        logs[replicate] = log_sum(log_ndtr(least))[:, 0]
    return log_normalise(logs)


def _leads(theta: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Each arm's leads in standard deviations [R, K, K-1], and their correlations."""
    arms = theta.shape[1]
    own = np.arange(arms)[:, None]
    rival = np.arange(arms - 1) + (np.arange(arms - 1) >= own)
    variance = spread[:, own, rival]
    between = spread[:, rival[:, :, None], rival[:, None, :]]
    sd = np.sqrt(variance)
    covariance = (variance[..., :, None] + variance[..., None, :] - between) / 2
    correlation = covariance / (sd[..., :, None] * sd[..., None, :])
    # The ridge outweighs rounding, which could make nearly redundant leads indefinite.
    return (theta[:, own] - theta[:, rival]) / sd, correlation + 1e-12 * np.eye(arms - 1)


def _pressure(margin: Floats, correlation: Floats) -> Floats:
    """How hard each lead binds: softened Lagrange multipliers of the likeliest winning point.

    Newton's method on slack = margin + correlation @ pressure with slack * pressure = _SOFTNESS,
    in the variable pressure - slack. Any positive answer is valid; a good one lowers the error.
    """
    identity = np.eye(margin.shape[-1])
    excess = -margin
    for _ in range(_AIMING_STEPS):
        total = np.sqrt(excess**2 + 4 * _SOFTNESS)
        pressure, slack = (total + excess) / 2, (total - excess) / 2
        miss = (margin - slack)[..., None] + correlation @ pressure[..., None]
        jacobian = correlation * pressure[..., None, :] + identity * slack[..., None, :]
        excess = excess - total * np.linalg.solve(jacobian, miss)[..., 0]
    return (np.sqrt(excess**2 + 4 * _SOFTNESS) + excess) / 2


@cache
def _points(dimensions: int) -> Floats:
    """Standard normal points [1 + dimensions, N] of a Korobov lattice, under a row of ones."""
    size, multiplier = 4093, 1397
    steps = np.array([pow(multiplier, power, size) for power in range(dimensions)])
    uniform = (steps[:, None] * np.arange(size) % size + 0.5) / size
    return np.vstack([np.ones(size), ndtri(uniform)])
