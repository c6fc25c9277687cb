"""Numbers the strata of many replicates, as they come into being."""

import numpy as np

from plts.design import LARGEST_PART, MAX_ARMS, Design
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Floats, Ints
from plts.stats.cohorts import Cohort, cohort_number, cohort_part


class Strata:
    """Numbers the strata of all replicates. No two replicates share a number."""

    def __init__(self, design: Design, ground_truth: GroundTruth) -> None:
        self._cohort_days, self._epoch_day = design.cohort_days, ground_truth.epoch_day
        self._sites = len(ground_truth.sites) if design.by_site else 1
        self._by_probabilities = design.update == "cohort"
        self._period: int | None = None
        # The present period's cohorts, sorted. No one can join those of an earlier one.
        self._keys = self._numbers = np.zeros(0, dtype=np.int64)
        self._count = 0

    def for_steering(self, replicate: Ints, site: Ints) -> Ints:
        """Everyone together, or each site apart under `by_site`."""
        return replicate * self._sites + site if self._sites > 1 else replicate

    def for_claims(
        self,
        day: int,
        replicate: Ints,
        site: Ints,
        offer: Ints,
        probabilities: Floats,
        *,
        crossover: bool,
    ) -> Ints:
        """Those of `for_steering`, divided into cohorts. Days must be asked for in order."""
        steering = self.for_steering(replicate, site)
        if not self._cohort_days:
            return steering
        cohort = cohort_number(self._epoch_day + day, self._cohort_days, 0, crossover=crossover)
        if (period := Cohort.numbered(cohort).period) != self._period:
            self._period, self._keys, self._numbers = period, self._keys[:0], self._numbers[:0]
        keys = (2 * steering + crossover) << MAX_ARMS | offer
        if self._by_probabilities:
            keys = keys * (LARGEST_PART + 1) + cohort_part(probabilities)
        place = np.searchsorted(self._keys, keys)
        if (unknown := np.append(self._keys, -1)[place] != keys).any():
            self._add(np.sort(keys[unknown]))
            place = np.searchsorted(self._keys, keys)
        return self._numbers[place]

    def _add(self, keys: Ints) -> None:
        keys = keys[np.diff(keys, prepend=-1) > 0]
        place = np.searchsorted(self._keys, keys)
        self._keys = np.insert(self._keys, place, keys)
        self._numbers = np.insert(self._numbers, place, self._count + np.arange(len(keys)))
        self._count += len(keys)
