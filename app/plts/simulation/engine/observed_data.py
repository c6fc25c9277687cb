"""What each replicate of a trial knows from the reports so far: its risk sets, losses and fits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plts.design import Design
from plts.simulation.engine.risk_table import RiskTable
from plts.simulation.engine.strata import Strata
from plts.simulation.scenarios.estimands import primary_wait
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.posterior import Posterior

_UNCOUNTED = -1  # in place of a row, for an infection during a table's wait


@dataclass(frozen=True)
class RiskSetPositions:
    """Where N people, or groups of them, stand in the risk sets."""

    replicate: Ints
    site: Ints
    cohort: Ints  # from `Strata.for_claims`
    arm: Ints


class _Counting(NamedTuple):
    """How a risk table counts. Uses that count alike share one table."""

    wait: int  # the days after an allocation before someone is at risk
    in_cohorts: bool


class ObservedData:
    """The data that each replicate has been told of, and the fits to them.

    `claims` counts the primary endpoint, within cohorts. `safety`, if the design has the rule for
    harm, counts from allocation in the same cohorts. The policies that need a fit steer by a table
    without cohorts, from the design's `onset_days`. An `age` [N] is the days since an allocation.
    """

    def __init__(self, design: Design, ground_truth: GroundTruth, replicates: int) -> None:
        self.strata = Strata(design, ground_truth)
        self._tables: dict[_Counting, RiskTable] = {}

        def table(counting: _Counting) -> RiskTable:
            if counting not in self._tables:
                self._tables[counting] = RiskTable(design, replicates, ground_truth.days)
            return self._tables[counting]

        in_cohorts = bool(design.cohort_days)
        watched = design.stopping and design.stopping.harm_alpha
        self.claims = table(_Counting(primary_wait(design), in_cohorts))
        self.safety = table(_Counting(0, in_cohorts)) if watched else None
        self._model = _Counting(design.onset_days, in_cohorts=False)
        self._steers_by_fit = design.policy in ("plts", "ttplts")
        if self._steers_by_fit:
            table(self._model)
        self.waits = [counting.wait for counting in self._tables]  # one for each table
        self._events = np.zeros(replicates, dtype=np.int64)
        self._policy = design.policy
        self.loss = np.zeros((replicates, len(design.arms)))
        self.version = np.zeros(replicates, dtype=np.int64)  # grows when allocation may change

    def enter(self, positions: RiskSetPositions, people: Ints, wait: int) -> None:
        """People come to be at risk in the tables that have this wait."""
        for counting, table in self._tables.items():
            if counting.wait == wait:
                table.move(self._strata(counting, positions), positions.arm, people)

    def leave(self, positions: RiskSetPositions, people: Ints, age: Ints) -> None:
        """People cease to be at risk, in the tables that they had entered."""
        for counting, table in self._tables.items():
            entered = people * (age > counting.wait)
            table.move(self._strata(counting, positions), positions.arm, -entered)

    def open_rows(self, day: int, ill: RiskSetPositions, age: Ints) -> Ints:
        """Begin a day. Returns [tables, N], each case's row in each table."""
        rows = np.full((len(self._tables), len(age)), _UNCOUNTED)
        for row, (counting, table) in zip(rows, self._tables.items(), strict=True):
            counted, strata = age > counting.wait, self._strata(counting, ill)
            row[counted] = table.open_rows(day, ill.replicate[counted], strata[counted])
        return rows

    def count(self, ill: RiskSetPositions, rows: Ints, age: Ints, probability: Floats) -> None:
        """Cases have been reported, who were given their arms with these probabilities."""
        for table, row in zip(self._tables.values(), rows, strict=True):
            counted = row != _UNCOUNTED
            table.count(ill.replicate[counted], row[counted], ill.arm[counted])
        steers = age > self._model.wait
        replicate = ill.replicate[steers]
        np.add.at(self._events, replicate, 1)
        np.add.at(self.loss, (replicate, ill.arm[steers]), 1 / probability[steers])
        self.version[replicate] += self._policy != "rct"

    def remove_from_risk_sets(
        self, ill: RiskSetPositions, ill_on: Ints, age: Ints, until: Ints
    ) -> None:
        """Late reports show that people were not at risk on the days `ill_on` < day <= `until`."""
        for counting, table in self._tables.items():
            after, strata = ill_on + np.maximum(counting.wait - age, 0), self._strata(counting, ill)
            touched = table.remove_from_risk_sets(ill.replicate, strata, ill.arm, after, until)
            if counting == self._model:
                self.version[touched] += self._steers_by_fit

    def steering(self, chosen: Bools) -> Posterior:
        """What allocates in the replicates `chosen`. DEW and rct read only its `events`."""
        if self._steers_by_fit:
            return self._tables[self._model].posterior(chosen)
        events, flat = self._events[chosen], np.zeros_like(self.loss[chosen])
        covariance = flat[:, :, None] * flat[:, None]
        return Posterior(flat, covariance, np.zeros(len(flat)), events, events >= 0)

    def analysis(self, chosen: Bools | None = None) -> Posterior:
        """The estimates of the replicates `chosen`, or of all, as `/analysis` gives them."""
        everyone = np.ones(len(self._events), dtype=bool)
        return self.claims.posterior(everyone if chosen is None else chosen)

    def _strata(self, counting: _Counting, positions: RiskSetPositions) -> Ints:
        if counting.in_cohorts:
            return positions.cohort
        return self.strata.for_steering(positions.replicate, positions.site)
