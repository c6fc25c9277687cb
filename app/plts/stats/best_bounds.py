"""Cheap lower bounds on an arm's probability of being the best.

By Slepian's inequality, lowering the correlations of an arm's leads over its rivals can only lower
the chance that all are positive. In a Cox posterior none of those correlations is negative.
"""

import numpy as np
from scipy.special import ndtr

from plts.stats.arrays import Bools, Floats

_NODES = np.linspace(-1.0, 4.5, 23)
_MASSES = np.diff(ndtr(_NODES), append=1.0)
# Further out, the integration's own relative error may be too large for a tight bound to foretell.
_LEAST_TIGHT = 1e-3


def may_be_below(
    level: float, theta: Floats, covariance: Floats, among: Bools, asked: Bools
) -> Bools:
    """[R, K]: the arms `asked` about that are not shown to lie above `level`, of those `among`."""
    replicate, arm = np.nonzero(asked)
    each, others = np.arange(len(arm)), ~np.eye(theta.shape[1], dtype=bool)
    rivals = among[replicate] & others[arm]
    with_own = covariance[replicate, arm]
    own = with_own[each, arm, None]
    variance = np.where(rivals, own + np.einsum("rkk->rk", covariance)[replicate] - 2 * with_own, 1)
    leads = np.where(rivals, theta[replicate, arm, None] - theta[replicate], np.inf)
    with np.errstate(all="ignore"):
        # First as if the leads were independent; then as if each two had the least covariance.
        unsure = ~(ndtr(leads / np.sqrt(variance)).prod(axis=1) > level)
        if level >= _LEAST_TIGHT and unsure.any():
            between = covariance[replicate[unsure]] - with_own[unsure, :, None]
            between += (own - with_own)[unsure, None, :]
            pairs = rivals[unsure, :, None] & rivals[unsure, None, :]
            shared = between.min(axis=(1, 2), where=pairs, initial=np.inf)
            unsure[unsure] = ~(_with_one_factor(leads[unsure], variance[unsure], shared) > level)
    below = np.zeros_like(asked)
    below[replicate, arm] = unsure
    return below


def _with_one_factor(leads: Floats, variance: Floats, shared: Floats) -> Floats:
    """[N]: a lower sum for the chance that leads `[N, K]` with one covariance are all > 0."""
    shared = 0.99 * np.maximum(shared, 0)[:, None, None]
    apart = np.sqrt(np.abs(variance[:, :, None] - shared))
    chance: Floats = ndtr((leads[:, :, None] + np.sqrt(shared) * _NODES) / apart).prod(axis=1)
    return chance @ _MASSES
