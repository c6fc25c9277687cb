"""The daily looks at simulated trials: the stopping rules, and whether intervals hold the truth."""

import numpy as np
from scipy.special import ndtri

from plts.design import Design, Rule
from plts.simulation.engine.observed_data import ObservedData
from plts.simulation.engine.outcomes import NOT_MET, CoverageMisses
from plts.simulation.scenarios.estimands import theta_at_looks, theta_so_far, truth_moves
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.evidence import Evidence
from plts.stats.harm import HarmMonitor, shows_harm
from plts.stats.posterior import Posterior
from plts.stats.row_changes import Revision
from plts.stats.stopping import StoppingMonitor


class RuleHistory:
    """Judges the stopping rules, and keeps the day [R, K] on which each was first met."""

    def __init__(self, design: Design, replicates: int) -> None:
        never = np.full((replicates, len(design.arms)), NOT_MET)
        self._monitor = StoppingMonitor(design, (replicates,))
        self.met_on: dict[Rule, Ints] = {
            rule: never.copy() for rule in (design.stopping.rules if design.stopping else ())
        }
        self.closed_on: Ints = never
        self.cases_at_harm = np.zeros_like(never)
        self._stopping, self._harm = design.stopping, HarmMonitor(*never.shape)
        self._closed_for_harm = np.zeros(never.shape, dtype=bool)

    @property
    def leavable(self) -> Bools:
        """[R, K]: the closed arms whose people may leave them. The service only holds for harm."""
        leavable: Bools = (self.closed_on != NOT_MET) & ~self._closed_for_harm
        return leavable

    @property
    def proven(self) -> Bools:
        """[R, K]: the vaccines that have met `efficacy` at some look."""
        if "efficacy" not in self.met_on:
            return np.zeros(self.closed_on.shape, dtype=bool)
        proven: Bools = self.met_on["efficacy"] != NOT_MET
        return proven

    def look_for_harm(self, day: int, reported: Revision, closed: Bools, *, last: bool) -> None:
        """Judge the rule for harm, before the others. It may close even the last vaccine."""
        assert self._stopping
        assert self._stopping.harm_alpha
        met = shows_harm(self._harm.update(reported), self._stopping.harm_alpha)
        replicate, arm = np.nonzero(met & (self.met_on["harm"] == NOT_MET))
        self.met_on["harm"][replicate, arm] = day
        self.cases_at_harm[replicate, arm] = reported.cases[replicate, :, arm].sum(axis=1)
        if "harm" in self._stopping.close and not last:
            self.closed_on[met & ~closed] = day
            self._closed_for_harm |= met & ~closed

    def look(self, day: int, settled: Revision, closed: Bools, *, last: bool) -> None:
        """One look. The last, when the trial is over, closes nothing."""
        findings = self._monitor.judge(settled, closed, last=last)
        for rule, met in findings.met.items():
            self.met_on[rule][met & (self.met_on[rule] == NOT_MET)] = day
        if not last:
            self.closed_on[findings.close] = day


class Coverage:
    """Notes each interval that, at any daily look, leaves out the truth."""

    def __init__(self, design: Design, ground_truth: GroundTruth, replicates: int) -> None:
        self._alpha, self._truth_moves = design.alpha, truth_moves(ground_truth.scenario, design)
        self._so_far = theta_so_far(ground_truth, design)
        settled = theta_at_looks(ground_truth, design)
        self._gaps = settled[:, None, :, None] - settled[:, None, None, :]
        self._evidence = Evidence(
            self._gaps[0], replicates, alpha=design.alpha, planned_arms=design.planned_arms
        )
        arms = len(design.arms)
        self._pairs = np.zeros((replicates, arms, arms), dtype=bool)
        self._wald = np.zeros((replicates, arms), dtype=bool)

    def look(self, day: int, settled: Revision, observed: ObservedData) -> None:
        """The sequences see the settled days; the Wald interval sees all that is reported."""
        moved = self._gaps[day] if self._truth_moves else None
        self._pairs |= self._evidence.update(settled, moved)[0] != 0
        self._wald |= ~wald_covers(observed.analysis(), self._so_far[day], self._alpha)

    def misses(self) -> CoverageMisses:
        """What has been missed so far."""
        return CoverageMisses(
            self._pairs[:, :, 0], np.asarray(self._pairs.any(axis=(1, 2))), self._wald
        )


def wald_covers(posterior: Posterior, theta: Floats, alpha: float) -> Bools:
    """[R, K]: whether the mode plus or minus z standard errors holds the true theta."""
    covers: Bools = np.abs(posterior.theta - theta) <= ndtri(1 - alpha / 2) * posterior.se
    return covers
