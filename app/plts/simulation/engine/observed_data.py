"""What each replicate of a trial knows from the reports so far: its risk sets, losses and fits."""

from dataclasses import dataclass

import numpy as np

from plts.design import Design
from plts.simulation.engine.risk_table import RiskTable
from plts.simulation.engine.strata import Strata
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.posterior import Posterior


@dataclass(frozen=True)
class RiskSetPositions:
    """Where N people, or groups of them, stand in the risk sets."""

    replicate: Ints
    site: Ints
    cohort: Ints  # from `Strata.for_claims`
    arm: Ints


class ObservedData:
    """The data that each replicate has been told of, and the fits to them.

    `claims` compares within cohorts. The policies that need a fit steer by one without them.
    """

    def __init__(
        self, design: Design, ground_truth: GroundTruth, replicates: int, *, looks: bool
    ) -> None:
        self.strata = Strata(design, ground_truth)
        self.claims = RiskTable(design, replicates, ground_truth.days, judged=looks)
        self._steers_by_fit = design.policy in ("plts", "ttplts")
        self._tables = [self.claims]
        if self._steers_by_fit and design.cohort_days:
            self._tables.append(RiskTable(design, replicates, ground_truth.days, judged=False))
        self._events = np.zeros(replicates, dtype=np.int64)
        self._policy = design.policy
        self.loss = np.zeros((replicates, len(design.arms)))
        self.version = np.zeros(replicates, dtype=np.int64)  # grows when allocation may change

    def move(self, positions: RiskSetPositions, people: Ints) -> None:
        """People come to be at risk or, if negative, cease to be."""
        for table, stratum in self._strata_of(positions):
            table.move(stratum, positions.arm, people)

    def open_rows(self, day: int, ill: RiskSetPositions) -> Ints:
        """Begin a day. Returns [2, N], each case's rows for claims and for steering."""
        rows = [
            table.open_rows(day, ill.replicate, stratum) for table, stratum in self._strata_of(ill)
        ]
        return np.stack([rows[0], rows[-1]])

    def count(self, ill: RiskSetPositions, rows: Ints, probability: Floats) -> None:
        """Cases have been reported, who were given their arms with these probabilities."""
        for table, row in zip(self._tables, rows, strict=False):
            table.count(ill.replicate, row, ill.arm)
        np.add.at(self._events, ill.replicate, 1)
        np.add.at(self.loss, (ill.replicate, ill.arm), 1 / probability)
        self.version[ill.replicate] += self._policy != "rct"

    def remove_from_risk_sets(self, ill: RiskSetPositions, after: Ints, until: Ints) -> None:
        """Late reports show that people were not at risk on the days `after` < day <= `until`."""
        for table, stratum in self._strata_of(ill):
            touched = table.remove_from_risk_sets(ill.replicate, stratum, ill.arm, after, until)
        self.version[touched] += self._steers_by_fit

    def steering(self, chosen: Bools) -> Posterior:
        """What allocates in the replicates `chosen`. DEW and rct read only its `events`."""
        if self._steers_by_fit:
            return self._tables[-1].posterior(chosen)
        events, flat = self._events[chosen], np.zeros_like(self.loss[chosen])
        covariance = flat[:, :, None] * flat[:, None]
        return Posterior(flat, covariance, np.zeros(len(flat)), events, events >= 0)

    def analysis(self, chosen: Bools | None = None) -> Posterior:
        """The estimates of the replicates `chosen`, or of all, as `/analysis` gives them."""
        everyone = np.ones(len(self._events), dtype=bool)
        return self.claims.posterior(everyone if chosen is None else chosen)

    def _strata_of(self, positions: RiskSetPositions) -> list[tuple[RiskTable, Ints]]:
        strata = [positions.cohort, self.strata.for_steering(positions.replicate, positions.site)]
        return list(zip(self._tables, strata, strict=False))
