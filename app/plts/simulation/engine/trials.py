"""Plays many replicates of one design side by side, a day at a time."""

import numpy as np

from plts.design import Design
from plts.simulation.engine.allocator import Allocator, Queue
from plts.simulation.engine.crossovers import Crossovers
from plts.simulation.engine.head_counts import HeadCounts
from plts.simulation.engine.looks import Coverage, RuleHistory, wald_covers
from plts.simulation.engine.observed_data import ObservedData
from plts.simulation.engine.outcomes import NOT_MET, Curves, Outcomes
from plts.simulation.scenarios.estimands import theta_so_far
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Floats, Ints


class Trials:
    """R independent trials of one design under one scenario."""

    def __init__(
        self,
        ground_truth: GroundTruth,
        design: Design,
        replicates: int,
        rng: np.random.Generator,
        *,
        daily_coverage: bool = False,
    ) -> None:
        self._ground_truth, self._design, self._rng = ground_truth, design, rng
        self.observed = ObservedData(design, ground_truth, replicates)
        self._settled = self.observed.claims.follow() if daily_coverage or design.stopping else None
        self._reported = self.observed.safety.follow() if self.observed.safety else None
        self.head_counts = HeadCounts(ground_truth, design, self.observed, rng)
        self.allocator = Allocator(design, ground_truth, self.observed, rng)
        self._crossovers = Crossovers(ground_truth, design, self.head_counts, self.allocator)
        self._rules = RuleHistory(design, replicates)
        self._coverage = Coverage(design, ground_truth, replicates) if daily_coverage else None
        self._shut = np.isin(design.arms, design.closed_arms + design.held_arms)
        self._participants = np.zeros_like(self.allocator.allocated)
        self._theta_at_proof, self._se_at_proof = np.full((2, *self._participants.shape), np.nan)
        self._daily_counts = np.zeros((ground_truth.days, len(design.arms)))
        self._daily_expected = np.zeros_like(self._daily_counts)

    def run(self) -> tuple[Outcomes, Curves]:
        """Play every day, wait for the late reports, and take a last look at everything."""
        settling = self._design.stopping.settling_days if self._design.stopping else 0
        for day in range(self._ground_truth.days):
            self._look(day, settled_before=day - settling)
            self.allocator.begin_day(day, self._ground_truth.arrivals[day])
            self._crossovers.play(day, self._rules.leavable, self._closed(day), self._rules.proven)
            self._enrol(day)
            self.head_counts.advance()
        self.head_counts.report_the_rest()
        self._look(self._ground_truth.days, settled_before=self._ground_truth.days + 1)
        return self._outcomes(), self._curves()

    def _closed(self, day: int) -> Bools:
        closed: Bools = (
            (self._rules.closed_on != NOT_MET) | self._shut | (self._ground_truth.opens > day)
        )
        return closed

    def _look(self, day: int, settled_before: int) -> None:
        if not self._settled:
            return
        settled, last = self._settled(settled_before), day == self._ground_truth.days
        if self._reported:
            self._rules.look_for_harm(day, self._reported(day + 1), self._closed(day), last=last)
        if self._design.stopping:
            self._rules.look(day, settled, self._closed(day), last=last)
            self._estimate_at_proof()
        if self._coverage:
            self._coverage.look(day, settled, self.observed)

    def _estimate_at_proof(self) -> None:
        new = self._rules.proven & np.isnan(self._theta_at_proof)
        if (chosen := np.asarray(new.any(axis=1))).any():
            fit = self.observed.analysis(chosen)
            self._theta_at_proof[new] = fit.theta[new[chosen]]
            self._se_at_proof[new] = fit.se[new[chosen]]

    def _enrol(self, day: int) -> None:
        arrivals = self._ground_truth.draw_arrivals(day, len(self._participants), self._rng)
        replicate, site = np.nonzero(arrivals)
        queue = Queue(replicate, site, arrivals[replicate, site])
        before = self.allocator.allocated.copy()
        limit = self._design.max_participants
        most = None if limit is None else limit - self._participants.sum(axis=1)
        for made in self.allocator.allocate(queue, self._closed(day), most):
            self.head_counts.add(made)
            self._daily_expected[day] += np.einsum("nk->n", made.counts) @ made.probabilities
        recruits = self.allocator.allocated - before
        self._participants += recruits
        self._daily_counts[day] = recruits.sum(axis=0)

    def _outcomes(self) -> Outcomes:
        posterior = self.observed.analysis()
        truth = theta_so_far(self._ground_truth, self._design)[-1]
        return Outcomes(
            participants=self._participants,
            crossovers=self.allocator.allocated - self._participants,
            infections=self.head_counts.infections,
            pick=self._pick(posterior.theta),
            theta=posterior.theta,
            se=posterior.se,
            theta_at_proof=self._theta_at_proof,
            se_at_proof=self._se_at_proof,
            covered=wald_covers(posterior, truth, self._design.alpha),
            converged=posterior.converged,
            closed_on=self._rules.closed_on,
            met_on=self._rules.met_on,
            cases_at_harm=self._rules.cases_at_harm,
            misses=self._coverage.misses() if self._coverage else None,
        )

    def _pick(self, theta: Floats) -> Ints:
        """The largest mode. Without cohorts, the paper has its own picks for two policies."""
        allocated, design, merit = self.allocator.allocated, self._design, theta
        if not design.cohort_days:
            if design.policy == "dew":
                merit = -self.observed.loss
            elif (
                design.policy == "rct" and self._ground_truth.scenario.rct_pick == "infection_rate"
            ):
                merit = -self.head_counts.infections / np.maximum(allocated, 1)
        merit = np.where(allocated > 0, merit, -np.inf)
        # Ties are common in small trials, and must not favour an arm for its place in the list.
        tied = merit >= merit.max(axis=1, keepdims=True) - 1e-12
        pick: Ints = np.where(tied, self._rng.random(tied.shape), -1).argmax(axis=1)
        return pick

    def _curves(self) -> Curves:
        replicates, days = len(self._participants), self._ground_truth.days
        people = self._daily_counts.sum(axis=1)
        latest = np.maximum.accumulate(np.where(people > 0, np.arange(days), 0))
        return Curves(
            participants=np.cumsum(self._daily_counts, axis=0) / replicates,
            probability=(self._daily_expected / np.maximum(people, 1)[:, None])[latest],
            infections=np.cumsum(self.head_counts.daily_infections) / replicates,
        )
