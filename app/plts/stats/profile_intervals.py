"""Profile likelihood intervals for theta_j - theta_k: for one look, and with no prior.

Unlike an estimate plus or minus two standard errors, they stay sound when an arm has no case.
"""

import numpy as np
from scipy.special import ndtri

from plts.stats.arrays import Floats, Ints
from plts.stats.likelihood import PartialLikelihood, Ties

# It keeps a step finite where an arm has no case, and is too weak to move any bound.
_RIDGE = 1e-9
_LONGEST_STEP = 2.0
_UNBOUNDED = 30.0
_MOST_STEPS = 300


def profile_intervals(
    at_risk: Ints, cases: Ints, pairs: Ints, *, alpha: float, ties: Ties, start: Floats
) -> Floats:
    """[2, P]: the lower and upper bounds for `pairs[2, P]`, from risk sets `[J, K]`.

    A side of which the data say nothing is infinite. `start[K]` is any theta near the best.
    """
    likelihood = PartialLikelihood.of(at_risk[None], cases[None], ties)
    best, top, information = _maximum(likelihood, start)
    floor, arms = top - ndtri(alpha / 2) ** 2 / 2, np.eye(len(best))
    side = np.repeat([-1.0, 1.0], pairs.shape[1])
    # Each search pushes its own gap outwards, and keeps the other thetas at their best.
    outward = side[:, None] * np.tile(arms[pairs[0]] - arms[pairs[1]], (2, 1))
    direction, variance = _along(information[None], outward)
    reach = np.minimum(-ndtri(alpha / 2) * np.sqrt(variance), 1)
    theta, searching = best + direction * reach[:, None], np.arange(len(side))
    for _ in range(_MOST_STEPS):
        if not len(searching):
            break
        step = _step(likelihood, theta[searching], outward[searching], floor)
        theta[searching] += step
        gap = np.vecdot(theta[searching], outward[searching])
        searching = searching[(np.abs(step).max(axis=1) > 1e-7) & (gap < _UNBOUNDED)]
    gap = np.vecdot(theta, outward)
    bounds: Floats = (side * np.where(gap < _UNBOUNDED, gap, np.inf)).reshape(2, -1)
    return bounds


def _maximum(likelihood: PartialLikelihood, theta: Floats) -> tuple[Floats, float, Floats]:
    for _ in range(_MOST_STEPS):
        [value], [score], [information] = likelihood.at(theta[None])
        step = _solve(information, score)
        if step @ score < 1e-9:
            break
        theta = theta + _shortened(step[None])[0]
    return theta, float(value), information


def _step(likelihood: PartialLikelihood, theta: Floats, outward: Floats, floor: float) -> Floats:
    """Newton's step for the other thetas and, once they are near their best, for the gap."""
    value, score, information = likelihood.at(theta)
    direction, _ = _along(information, outward)
    slope = np.vecdot(score, direction)
    free = _solve(information, score - slope[:, None] * outward)
    gain = np.vecdot(free, score) / 2
    excess = value + gain - floor
    # Where the likelihood is flat or still rises, the bound lies further out.
    onward = np.clip(excess / np.maximum(-slope, 1e-12), -_LONGEST_STEP, _LONGEST_STEP)
    # A theta that runs off to infinity gains nothing more, and must not keep the search going.
    step: Floats = _shortened(free) * (gain > 1e-10)[:, None]
    return step + direction * np.where(gain < 0.05, onward, 0)[:, None]


def _along(information: Floats, outward: Floats) -> tuple[Floats, Floats]:
    """The change of theta that widens a gap by 1 at the least cost, and the gap's variance."""
    direction = _solve(information, outward)
    variance = np.vecdot(direction, outward)
    return direction / variance[:, None], variance


def _solve(information: Floats, vector: Floats) -> Floats:
    """Only differences matter, so the first theta is held still."""
    inner = information[..., 1:, 1:] + _RIDGE * np.eye(vector.shape[-1] - 1)
    solution = np.linalg.solve(inner, vector[..., 1:, None])[..., 0]
    return np.concatenate([np.zeros_like(solution[..., :1]), solution], axis=-1)


def _shortened(step: Floats) -> Floats:
    shortened: Floats = step / np.maximum(np.ptp(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return shortened
