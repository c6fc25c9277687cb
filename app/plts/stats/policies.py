"""What each policy asks for, as log weights over the arms in the contest, before guard rails."""

import numpy as np

from plts.design import Design
from plts.stats.arrays import Bools, Floats, log_sum
from plts.stats.best import log_prob_best
from plts.stats.posterior import Posterior

# Times the largest eta and the largest power, this is still a float.
LARGEST_LOSS = 1e300


def log_weights(design: Design, posterior: Posterior, loss: Floats, among: Bools) -> Floats:
    """Unnormalised log probabilities [..., K], finite for the arms `among` and -inf outside."""
    if design.policy == "rct":
        return np.where(among, 0.0, -np.inf)
    if design.policy == "dew":
        return np.where(among, -design.eta * np.minimum(loss, LARGEST_LOSS), -np.inf)
    log_best = log_prob_best(posterior.theta, posterior.covariance, among)
    return log_best if design.policy == "plts" else log_top_two(log_best, design.beta)


def log_top_two(log_best: Floats, beta: float) -> Floats:
    """The log of a_k (beta + (1 - beta) sum over j != k of a_j / (1 - a_j)), from log a [..., K].

    Only the favourite's odds can overflow, so they alone are kept as a logarithm.
    """
    favourite = np.arange(log_best.shape[-1]) == log_best.argmax(axis=-1, keepdims=True)
    log_others = np.where(favourite, -np.inf, log_best)
    others = np.exp(log_others)
    odds = others / (1 - others)
    usual = log_best + np.log(beta + (1 - beta) * (odds.sum(axis=-1, keepdims=True) - odds))
    if beta == 1:
        return np.asarray(usual)
    log_rest = log_sum(log_others)
    challenger = log_others - np.where(np.isfinite(log_rest), log_rest, 0)
    challenged = np.log1p(-beta) + log_best.max(axis=-1, keepdims=True)
    return np.asarray(np.logaddexp(usual, challenged + challenger))
