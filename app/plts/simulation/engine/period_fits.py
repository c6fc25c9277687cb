"""The fits that allocate under `update = "cohort"`, as the service keeps them."""

import numpy as np

from plts.design import Design
from plts.simulation.engine.observed_data import ObservedData
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Ints
from plts.stats.posterior import Posterior


class PeriodFits:
    """Keeps each replicate's fit and DEW loss as they were at its period's first allocation."""

    def __init__(self, design: Design, ground_truth: GroundTruth, observed: ObservedData) -> None:
        days = np.arange(ground_truth.days)
        period = (ground_truth.epoch_day + days) // design.cohort_days
        # A fit from before an arm was opened says nothing of that arm, so it is made again.
        renewed = (np.diff(period, prepend=period[0]) > 0) | np.isin(days, ground_truth.opens)
        self._kept_since = np.maximum.accumulate(days * renewed)  # [T]
        self._observed = observed
        self._fit = observed.steering(np.ones(len(observed.loss), dtype=bool))
        self._fitted_on = np.full(len(observed.loss), -1)
        self.loss, self.version = observed.loss.copy(), observed.version.copy()

    def renew(self, day: int, allocating: Ints) -> None:
        """Fit those of these replicates for which this is the period's first allocation."""
        due = np.zeros(len(self.loss), dtype=bool)
        due[allocating] = self._fitted_on[allocating] < self._kept_since[day]
        if due.any():
            observed = self._observed
            self._fit.put(due, observed.steering(due))
            self.loss[due], self.version[due] = observed.loss[due], observed.version[due]
            self._fitted_on[due] = day

    def steering(self, chosen: Bools) -> Posterior:
        """The kept fits of the replicates `chosen`."""
        return self._fit.select(chosen)
