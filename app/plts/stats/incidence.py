"""Cumulative incidence by arm, on calendar time or on each person's own."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plts.stats.arrays import Floats, Ints
from plts.stats.risk_sets import RiskSets


class ObservedIncidence(NamedTuple):
    """One arm on days 0, 1, ... up to the last on which anyone in it was followed."""

    incidence: Floats
    at_risk: Ints


def observed_incidence(exits: Mapping[tuple[int, bool], int]) -> ObservedIncidence:
    """One minus the Kaplan-Meier estimate. `exits` counts people by (last day, infected on it)."""
    days = max((day + 1 for day, _ in exits), default=0)
    left, cases = np.zeros((2, days), np.int64)
    for (day, infected), people in exits.items():
        left[day] += people
        cases[day] += people * infected
    at_risk = left[::-1].cumsum()[::-1]
    return ObservedIncidence(1.0 - np.cumprod(1.0 - cases / at_risk), at_risk)


def cumulative_incidence(sets: RiskSets) -> tuple[Ints, Floats]:
    """`(time[T], incidence[T, K])`: one minus the Kaplan-Meier estimate, with late entry.

    This is the risk of someone who was in the arm from the first day; an arm's curve is flat while
    no one is at risk in it.
    """
    if len(np.unique(sets.stratum)) > 1:
        raise ValueError("build the risk sets with a single stratum")
    risk = sets.cases / np.maximum(sets.at_risk, 1)
    return sets.time, 1.0 - np.cumprod(1.0 - risk, axis=-2, dtype=np.float64)


def standardised_incidence(sets: RiskSets, theta: Floats, everyone: Ints) -> tuple[Ints, Floats]:
    """`(time[T], incidence[T, K])`: the model's risk had all the trial's people been in each arm.

    Each stratum's baseline hazard is Breslow's, and is weighted by the stratum's share of
    `everyone[J]`, the number at risk in the whole trial at the row's time. So every curve is of the
    same people, whichever arm the early or the frail were given.
    """
    relative = np.exp(theta.min() - theta)
    baseline = sets.cases.sum(axis=1) / np.maximum(sets.at_risk @ relative, np.finfo(float).tiny)
    time, row = np.unique(sets.time, return_inverse=True)
    hazard = np.bincount(row, baseline * sets.at_risk.sum(axis=1) / everyone, len(time))
    risk = np.minimum(np.outer(hazard, relative), 1.0)
    return time, 1.0 - np.cumprod(1.0 - risk, axis=0, dtype=np.float64)
