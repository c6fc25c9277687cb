"""The operating characteristics of each design, with their Monte Carlo errors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from plts.design import Design, Rule
from plts.simulation.engine.outcomes import NOT_MET, Curves, Outcomes
from plts.simulation.scenarios.estimands import holds, theta_at_looks, theta_at_worst
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import Scenario
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.stopping import CLAIMS


@dataclass(frozen=True)
class DesignResult:
    """One design's replicates. In `summary`, every chance is in percent."""

    scenario: Scenario
    design: Design
    outcomes: Outcomes
    curves: Curves

    @cached_property
    def _truth_at_looks(self) -> Floats:
        return theta_at_looks(GroundTruth(self.scenario), self.design)

    def _holds_at_looks(self, rule: Rule) -> Bools:
        theta = self._truth_at_looks
        if rule == "harm":
            theta = np.broadcast_to(theta_at_worst(GroundTruth(self.scenario)), theta.shape)
        return holds(rule, self.design, theta)

    @property
    def truth(self) -> Floats:
        """[K]: the true theta; under waning, that of the mean efficacy over the whole trial."""
        truth: Floats = self._truth_at_looks[-1]
        return truth

    @property
    def best(self) -> Bools:
        """[K]: the truly best arm, or those that tie for it."""
        return np.asarray(self.truth == self.truth.max())

    @property
    def harmful(self) -> Bools:
        """[K]: the vaccines that are truly worse than the control."""
        return self.truth < 0

    @property
    def regret(self) -> Floats:
        """[R]: in-sample regret, the sum over participants of (best - assigned theta) per day."""
        shortfall = self.truth.max() - self.truth
        regret: Floats = self.outcomes.participants @ shortfall / self.scenario.days
        return regret

    @property
    def policy_regret(self) -> Floats:
        """[R]: the best theta less that of the arm picked at the end."""
        regret: Floats = self.truth.max() - self.truth[self.outcomes.pick]
        return regret

    @property
    def infections(self) -> Ints:
        """[R]: each trial's infections, in all its arms."""
        return np.asarray(self.outcomes.infections.sum(axis=1))

    @property
    def picked_best(self) -> Bools:
        """[R]: the arm picked at the end is truly the best."""
        return self.best[self.outcomes.pick]

    @property
    def proven_on(self) -> Floats:
        """[R]: the first day on which some vaccine was rightly proven; inf if none was."""
        rightly, _ = self.findings("efficacy")
        return np.asarray(np.where(rightly, self.outcomes.met_on["efficacy"], np.inf).min(axis=1))

    @property
    def false_efficacy(self) -> Bools:
        """[R]: some vaccine was proven that is not truly above the margin."""
        return np.asarray(self.findings("efficacy")[1].any(axis=1))

    def holds(self, rule: Rule) -> Bools:
        """[K]: the arms of which the rule's finding would be true, at one look or more."""
        return np.asarray(self._holds_at_looks(rule).any(axis=0))

    def findings(self, rule: Rule) -> tuple[Bools, Bools]:
        """[R, K] twice: the arms that met the rule truly and falsely, on the day they first did."""
        met_on = self.outcomes.met_on[rule]
        true = self._holds_at_looks(rule)[met_on, np.arange(met_on.shape[1])]
        return (met_on != NOT_MET) & true, (met_on != NOT_MET) & ~true

    @property
    def false_claim(self) -> Bools:
        """[R]: some rule that claims something was met by an arm of which it was untrue."""
        made = np.zeros(len(self.outcomes.pick), dtype=bool)
        for rule in CLAIMS.intersection(self.outcomes.met_on):
            made |= self.findings(rule)[1].any(axis=1)
        return made

    def summary(self) -> dict[str, Any]:
        """The design's entry in `plts simulate --json`."""
        outcomes = self.outcomes
        summary: dict[str, Any] = {
            **mean_of("isr", self.regret),
            **percent_of("bip", self.picked_best),
            **mean_of("epr", self.policy_regret),
            **mean_of("infections", self.infections),
            **mean_of("participants", outcomes.participants.sum(axis=1)),
            **mean_of("crossovers", outcomes.crossovers.sum(axis=1)),
            **mean_of("given_harmful", outcomes.given[:, self.harmful].sum(axis=1)),
            **percent_of("best_closed", (outcomes.closed_on[:, self.best] != NOT_MET).all(axis=1)),
            "failed_fits": int((~outcomes.converged).sum()),
            "arms": {name: self._arm(arm) for arm, name in enumerate(self.design.arms)},
            "rules": {rule: self._rule(rule) for rule in outcomes.met_on},
        }
        if "efficacy" in outcomes.met_on:
            summary |= self._proof()
        if "harm" in outcomes.met_on:
            summary |= {"harm": self.harm()}
        if CLAIMS.intersection(outcomes.met_on):
            summary |= percent_of("false_claim", self.false_claim)
        if outcomes.misses:
            summary |= percent_of("any_sequence_miss", outcomes.misses.any_sequence)
        return summary

    def harm(self) -> dict[str, float | None]:
        """How the rule for harm does while the trial runs; None where no vaccine is of the kind.

        Day and cases are medians, over the times that it stops a vaccine that raises the risk.
        """
        met_on, raises = self.outcomes.met_on["harm"][:, 1:], self.holds("harm")[1:]
        stopped = (met_on != NOT_MET) & (met_on < self.scenario.days)
        rightly, wrongly = stopped[:, raises], stopped[:, ~raises]
        return {
            **percent_of("stopped", rightly.mean(axis=1) if rightly.size else ()),
            "day": _median(met_on[stopped & raises]),
            "cases": _median(self.outcomes.cases_at_harm[:, 1:][stopped & raises]),
            **percent_of("harmless_stopped", wrongly.mean(axis=1) if wrongly.size else ()),
            **percent_of("any_harmless_stopped", wrongly.any(axis=1) if wrongly.size else ()),
        }

    def _proof(self) -> dict[str, float | None]:
        """How often and how soon some vaccine is rightly proven; None if none could be."""
        proved = np.isfinite(self.proven_on)
        return {
            **percent_of("power", proved if self.holds("efficacy").any() else []),
            "proof_day": _median(self.proven_on[proved]),
        }

    def _at_proof(self, arm: int) -> dict[str, Any]:
        """A vaccine's estimate on the day of its proof, beside the truth until then."""
        met_on = self.outcomes.met_on["efficacy"][:, arm]
        proven = met_on != NOT_MET
        theta = self.outcomes.theta_at_proof[proven, arm]
        reach = ndtri(1 - self.design.alpha / 2) * self.outcomes.se_at_proof[proven, arm]
        truth = self._truth_at_looks[met_on[proven], arm]
        return {
            **percent_of("proven", proven),
            "at_proof": {
                "median_efficacy": _median(_efficacy(theta)),
                "median_excess": _median(_efficacy(theta) - _efficacy(truth)),
                **mean_of("bias", theta - truth),
                "median_bias": _median(theta - truth),
                **percent_of("coverage", np.abs(theta - truth) <= reach),
            },
        }

    def _arm(self, arm: int) -> dict[str, Any]:
        outcomes = self.outcomes
        summary = {
            "theta": self.scenario.theta[self.design.arms[arm]],
            "mean_theta": float(self.truth[arm]),
            "efficacy": float(_efficacy(self.truth)[arm]),
            **mean_of("participants", outcomes.participants[:, arm]),
            **mean_of("crossovers", outcomes.crossovers[:, arm]),
            **mean_of("given", outcomes.given[:, arm]),
            **mean_of("infections", outcomes.infections[:, arm]),
            **percent_of("picked", outcomes.pick == arm),
            **percent_of("closed", outcomes.closed_on[:, arm] != NOT_MET),
        }
        if arm == 0:
            return summary
        error = outcomes.theta[:, arm] - self.truth[arm]
        width = 2 * ndtri(1 - self.design.alpha / 2) * outcomes.se[:, arm]
        summary |= {
            **mean_of("bias", error),
            # Under a flat prior the few trials with no case in an arm dominate the mean.
            "median_bias": float(np.median(error)),
            **percent_of("coverage", outcomes.covered[:, arm]),
            "median_width": float(np.median(width)),
        }
        if "efficacy" in outcomes.met_on:
            summary |= self._at_proof(arm)
        if outcomes.misses:
            summary |= percent_of("sequence_miss", outcomes.misses.sequence[:, arm])
            summary |= percent_of("wald_miss", outcomes.misses.wald[:, arm])
        return summary

    def _rule(self, rule: Rule) -> dict[str, Any]:
        met_on = self.outcomes.met_on[rule]
        met, (true, false) = met_on != NOT_MET, self.findings(rule)
        first = np.where(met, met_on, self.scenario.days).min(axis=1)[met.any(axis=1)]
        return {
            **percent_of("false_positive", false.any(axis=1)),
            **percent_of("power", true.any(axis=1)),
            **mean_of("day", first),
            "median_day": _median(first),
            "met": dict(zip(self.design.arms, (100 * met.mean(axis=0)).tolist(), strict=True)),
        }


@dataclass(frozen=True)
class SimulationResult:
    """Every design under one scenario. The seed and version reproduce it."""

    scenario: Scenario
    replicates: int
    seed: int
    version: str
    designs: dict[str, DesignResult]

    def summary(self) -> dict[str, Any]:
        """What `plts simulate --json` prints."""
        return {
            "scenario": self.scenario.name,
            "replicates": self.replicates,
            "seed": self.seed,
            "version": self.version,
            "designs": {name: result.summary() for name, result in self.designs.items()},
        }


def mean_of(name: str, values: ArrayLike) -> dict[str, float | None]:
    """A mean and its standard error; None where there are too few values to tell."""
    values = np.asarray(values, dtype=float)
    error = float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
    return {name: float(values.mean()) if len(values) else None, f"{name}_se": error}


def percent_of(name: str, happened: ArrayLike) -> dict[str, float | None]:
    """The percentage of replicates in which something happened, and its standard error."""
    return mean_of(name, 100.0 * np.asarray(happened))


def _median(values: Floats | Ints) -> float | None:
    return float(np.median(values)) if len(values) else None


def _efficacy(theta: Floats) -> Floats:
    """In percent."""
    return 100 - 100 * np.exp(-theta)
