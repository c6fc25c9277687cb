"""Cumulative incidence and numbers at risk by arm, on calendar time, with strata pooled."""

import numpy as np

from plts.stats.arrays import Floats, Ints
from plts.stats.risk_sets import RiskSets


def cumulative_incidence(sets: RiskSets) -> tuple[Ints, Floats]:
    """`(time[T], incidence[..., T, K])`: one minus the Kaplan-Meier estimate, with late entry.

    This is the risk of someone who was in the arm from the first day; an arm's curve is flat while
    no one is at risk in it. `sets` must be such that `pool_strata` accepts it.
    """
    pooled = pool_strata(sets)
    risk = pooled.cases / np.maximum(pooled.at_risk, 1)
    return pooled.time, 1.0 - np.cumprod(1.0 - risk, axis=-2, dtype=np.float64)


def pool_strata(sets: RiskSets) -> RiskSets:
    """One stratum that holds everyone; its `at_risk` gives the numbers at risk over time.

    Every stratum must have a row at every time. A table with rows only at each stratum's own cases
    does not say who was at risk in the others, and adding it up would overstate every risk.
    """
    time = np.unique(sets.time)
    strata = len(np.unique(sets.stratum))
    if strata * len(time) != len(sets.time):
        raise ValueError("these strata cannot be pooled: build the risk sets with a single stratum")
    shape = (*sets.cases.shape[:-2], strata, len(time), sets.cases.shape[-1])
    at_risk, cases = (counts.reshape(shape).sum(axis=-3) for counts in (sets.at_risk, sets.cases))
    return RiskSets(np.zeros_like(time), time, at_risk, cases)
