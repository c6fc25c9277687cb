"""The Laplace posterior of theta: the partial likelihood times independent normal priors."""

import math
from dataclasses import dataclass

import numpy as np

from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.likelihood import PartialLikelihood, Ties

MAX_EVALUATIONS = 200
# The likelihood is nearly linear far from the mode, where a full Newton step would fly off.
# The limit grows after ten steps, since the mode itself can be hundreds away.
_LONGEST_STEP = 4.0
# Newton's error is about the square of its last step.
_LAST_STEP = 1e-5


@dataclass(frozen=True)
class Posterior:
    """A normal approximation at the mode. The control's theta, row and column are 0."""

    theta: Floats  # [..., K]
    covariance: Floats  # [..., K, K]
    log_likelihood: Floats  # [...], at the mode, without the prior
    events: Ints  # [...]
    converged: Bools  # [...]; where false, theta and covariance are the prior's

    @property
    def se(self) -> Floats:
        """Posterior standard deviations [..., K]."""
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    def select(self, replicates: Bools) -> "Posterior":
        """A copy of some of the replicates' fits."""
        return Posterior(**{name: values[replicates] for name, values in vars(self).items()})

    def put(self, replicates: Bools | Ints, fits: "Posterior") -> None:
        """Overwrite some of the replicates' fits."""
        for name, values in vars(fits).items():
            getattr(self, name)[replicates] = values


def fit_posterior(
    at_risk: Ints, cases: Ints, *, prior_sd: float, ties: Ties, start: Floats | None = None
) -> Posterior:
    """Fit risk sets [..., J, K] by damped Newton steps, from `start` [..., K] if it is given.

    Numerical trouble raises nothing: the replicate comes back finite, with `converged` false.
    """
    *batch, rows, arms = cases.shape
    flat = (math.prod(batch), rows, arms)
    with np.errstate(all="ignore"):
        likelihood = PartialLikelihood.of(at_risk.reshape(flat), cases.reshape(flat), ties)
        first = _first_guess(likelihood, prior_sd) if start is None else start.reshape(-1, arms)
        theta, converged = _find_mode(likelihood, first, prior_sd)
        value, _, information = likelihood.at(theta)
        covariance = np.zeros_like(information)
        inverse = _solve(_precision(information, prior_sd), np.eye(arms - 1)[None])
        covariance[:, 1:, 1:] = (inverse + inverse.swapaxes(1, 2)) / 2
        converged &= np.isfinite(value) & (np.einsum("rkk->rk", inverse) > 0).all(axis=1)

    theta[~converged] = value[~converged] = 0
    covariance[~converged, 1:, 1:] = prior_sd**2 * np.eye(arms - 1)
    return Posterior(
        theta=theta.reshape(*batch, arms),
        covariance=covariance.reshape(*batch, arms, arms),
        log_likelihood=value.reshape(batch),
        events=likelihood.cases.sum(axis=1).astype(np.int64).reshape(batch),
        converged=converged.reshape(batch),
    )


def _first_guess(likelihood: PartialLikelihood, prior_sd: float) -> Floats:
    """log(expected / observed cases). It spares an arm without cases a dozen steps of length 1."""
    _, excess, _ = likelihood.at(np.zeros_like(likelihood.cases))
    observed = likelihood.cases + 10 / prior_sd**2
    guess: Floats = np.log1p(excess / observed)
    return guess - guess[:, :1]


def _find_mode(
    likelihood: PartialLikelihood, start: Floats, prior_sd: float
) -> tuple[Floats, Bools]:
    """Find each replicate's posterior mode.

    Each replicate takes its own steps and leaves when done, so its batch does not affect it.
    """
    mode = np.zeros(start.shape)
    converged = np.zeros(len(start), dtype=bool)
    active = np.arange(len(start))
    theta, step = start.astype(float), np.zeros(start.shape)
    height = np.full(len(start), -np.inf)
    # With many cases and a flat prior, rounding in the score can exceed a short step.
    rounding = (1e-15 * prior_sd * likelihood.cases.sum(axis=1)) ** 2

    for evaluation in range(MAX_EVALUATIONS):
        trial = theta + step
        value, score, information = likelihood.at(trial)
        value -= np.vecdot(trial, trial) / (2 * prior_sd**2)
        score -= trial / prior_sd**2
        newton = np.zeros_like(trial)
        newton[:, 1:] = _solve(_precision(information, prior_sd), score[:, 1:, None])[:, :, 0]
        length = np.sqrt(np.vecdot(newton, newton))

        done = (length < _LAST_STEP) | (np.abs(np.vecdot(newton, score)) < rounding[active])
        mode[active[done]] = (trial + newton)[done]
        converged[active[done]] = True

        climbed = value >= height - 1e-12 * (1 + np.abs(height))
        longest = _LONGEST_STEP * max(1, evaluation / 10)
        damped = newton * np.minimum(1, longest / length)[:, None]
        theta = np.where(climbed[:, None], trial, theta)
        step = np.where(climbed[:, None], damped, step / 2)
        height = np.where(climbed, value, height)

        going = ~done & np.isfinite(height)
        if not going.any():
            break
        if not going.all():
            active, theta, step, height = active[going], theta[going], step[going], height[going]
            likelihood = likelihood.select(going)
    return mode, converged


def _precision(information: Floats, prior_sd: float) -> Floats:
    """The vaccines' block [R, K-1, K-1] of the log posterior's negative Hessian."""
    return information[:, 1:, 1:] + np.eye(information.shape[1] - 1) / prior_sd**2


def _solve(matrices: Floats, right: Floats) -> Floats:
    """As numpy's solve, but a singular matrix gives NaN and spares the rest of the batch."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices).sign == 0)[:, None, None]
        regular = np.where(singular, np.eye(matrices.shape[1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))
