"""The pre-specified stopping rules, and the arms that they close."""

from dataclasses import dataclass
from math import log1p, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from plts.design import Design, Rule, Stopping
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.best import log_prob_best
from plts.stats.best_bounds import may_be_below
from plts.stats.evidence import Evidence
from plts.stats.planned_looks import PlannedTests
from plts.stats.planned_test import Plan
from plts.stats.posterior import Posterior
from plts.stats.row_changes import Revision
from plts.stats.running_fit import RunningFit

CLAIMS: frozenset[Rule] = frozenset({"efficacy", "futility", "inferiority", "best_arm"})
"""The rules whose errors are bounded by alpha. The others steer, and claim nothing."""

CLOSE_THEIR_VACCINE: tuple[Rule, ...] = ("futility", "inferiority", "unlikely_best")
_CLOSE_THE_CONTROL: tuple[Rule, ...] = ("efficacy", "control_certainty")


@dataclass(frozen=True)
class Findings:
    """What one look at the stopping rules found.

    `met[rule][..., K]` marks the arms that meet each rule that is set; `close` those to close.

    Efficacy and control_certainty are met by the vaccine, though it is the control that closes.
    """

    met: dict[Rule, Bools]
    close: Bools


def judge(
    design: Design,
    at_risk: Ints,
    cases: Ints,
    closed: Bools,
    day: Ints | None = None,
    *,
    last: bool = False,
) -> Findings:
    """One look at the settled rows `[..., J, K]`, of the days `[J]`. It never closes the last arm.

    At the `last`, when the trial has ended, a planned test spends what alpha it has left.
    """
    monitor = StoppingMonitor(design, cases.shape[:-2])
    return monitor.judge(Revision.initial(at_risk, cases, day), closed, last=last)


class StoppingMonitor:
    """Judges the stopping rules look after look, without redoing the work of earlier looks.

    `harm` has other cases, and `HarmMonitor` judges it first: pass the arms it stops as closed.
    """

    def __init__(self, design: Design, shape: tuple[int, ...] = ()) -> None:
        """`shape` is that of the replicate axes."""
        self._stopping = design.stopping
        self._shape = (*shape, len(design.arms))
        flat = (prod(shape), len(design.arms))
        self._fit = RunningFit(design, flat[0])
        self._evidence, self._tests = None, None
        if not np.isnan(gaps := _watched_gaps(design)).all():
            self._evidence = Evidence(
                gaps, flat[0], alpha=design.alpha, planned_arms=design.planned_arms
            )
        if plan := Plan.of(design):
            self._tests = PlannedTests(plan, *flat)
        self._worse = np.zeros((*flat, len(design.arms)), dtype=bool)  # the first than the second
        self._was_open = np.zeros(flat, dtype=bool)
        self._met = {
            rule: np.zeros(flat, dtype=bool)
            for rule in (design.stopping.rules if design.stopping else ())
            if rule != "harm"
        }

    def judge(self, revision: Revision, closed: Bools, *, last: bool = False) -> Findings:
        """One look, given how the settled rows have changed since the last look."""
        stopping, met = self._stopping, self._met
        is_open = np.broadcast_to(~closed, self._shape).reshape(self._was_open.shape)
        if stopping is None:
            return Findings({}, np.zeros(self._shape, dtype=bool))
        changed = np.concatenate([revision.gone.replicate, revision.new.replicate])
        self._fit.note(changed, revision.new, revision.gone)
        due = (is_open != self._was_open).any(axis=1)
        due[changed], self._was_open = True, is_open

        found: dict[Rule, Bools] = {}
        if self._evidence:
            sides = self._evidence.update(revision)[:, due]
            found |= _claims(sides, is_open[due])
            self._worse[due] = sides[0] < 0
        if due.any() and not CLAIMS.issuperset(met):
            posterior = self._fit.posterior(revision.at_risk, revision.cases, due)
            found |= _posterior_rules(stopping, posterior, is_open[due])
        for rule in met.keys() & found.keys():
            met[rule][due] = found[rule]
        if self._tests:
            met["efficacy"] = self._tests.update(revision, last=last)

        staying = _staying(is_open, {rule: met[rule] for rule in met if rule in stopping.close})
        if _closes_worse_than_proven(stopping):
            proven = met["efficacy"] & staying & ~staying[:, :1]
            staying &= ~(self._worse & proven[:, None, :]).any(axis=-1)
        # A replicate in which every arm was closed already has none to keep.
        emptied = np.asarray(~staying.any(axis=1) & is_open.any(axis=1))
        if emptied.any():
            theta = self._fit.posterior(revision.at_risk, revision.cases, emptied).theta
            staying[emptied, np.where(is_open[emptied], theta, -np.inf).argmax(axis=1)] = True
        return Findings(
            {rule: arms.reshape(self._shape).copy() for rule, arms in met.items()},
            (is_open & ~staying).reshape(self._shape),
        )


def _closes_worse_than_proven(stopping: Stopping) -> bool:
    return stopping.protect and "efficacy" in stopping.close


def barred_to_crossovers(design: Design, closed: Bools, proven: Bools) -> Bools:
    """[..., K]: the arms that no crossover is given. `proven` have met `efficacy` at some look."""
    protecting = design.stopping is not None and design.stopping.protect
    barred: Bools = closed | ~proven & (
        protecting & closed[..., :1] & proven.any(-1, keepdims=True)
    )
    return barred


def _watched_gaps(design: Design) -> Floats:
    """[3, K, K]: no gap at all, then the efficacy and the futility margin against the control.

    NaN stands for a gap that no rule asks about.
    """
    gaps = np.full((3, len(design.arms), len(design.arms)), np.nan)
    if stopping := design.stopping:
        if stopping.inferiority or _closes_worse_than_proven(stopping):
            gaps[0, 1:] = 0
        if stopping.best_arm:
            gaps[0] = 0
        efficacy_margin = None if stopping.planned_cases else stopping.efficacy_margin
        for place, margin in enumerate((efficacy_margin, stopping.futility_margin), 1):
            if margin is not None:
                gaps[place, 0] = log1p(-margin)
    return gaps


def _claims(sides: NDArray[np.int8], is_open: Bools) -> dict[Rule, Bools]:
    """The rules that rest on the confidence sequences, and so share the trial's alpha."""
    against_none, against_efficacy, against_futility = sides
    arms = is_open.shape[-1]
    vaccine = np.arange(arms) > 0
    return {
        "efficacy": against_efficacy[..., 0] > 0,
        "futility": against_futility[..., 0] < 0,
        "inferiority": vaccine & ((against_none < 0) & (is_open & vaccine)[..., None, :]).any(-1),
        "best_arm": (against_none > 0).sum(axis=-1) == arms - 1,
    }


def _posterior_rules(stopping: Stopping, posterior: Posterior, is_open: Bools) -> dict[Rule, Bools]:
    """Judge the rules that rest on the posterior. No data, or a failed fit, meets no rule."""
    usable = posterior.converged & (posterior.events > 0)
    judged = np.expand_dims(usable, -1) & (np.arange(is_open.shape[-1]) > 0)
    met: dict[Rule, Bools] = {}
    if stopping.control_certainty is not None:
        bar = ndtri(stopping.control_certainty)
        met["control_certainty"] = judged & (posterior.theta > bar * posterior.se)
    if stopping.unlikely_best is not None:
        met["unlikely_best"] = _unlikely(stopping.unlikely_best, posterior, is_open, judged)
    return met


def _unlikely(threshold: float, posterior: Posterior, is_open: Bools, judged: Bools) -> Bools:
    """[R, K]: the open arms among those `judged` whose chance of being the best is too low."""
    theta, covariance = posterior.theta, posterior.covariance
    # The factor leaves ample room for the error of the integration that this spares.
    met = may_be_below(1.5 * threshold, theta, covariance, is_open, judged & is_open)
    if (doubtful := met.any(axis=1)).any():
        log_best = log_prob_best(theta[doubtful], covariance[doubtful], among=is_open[doubtful])
        # Among many arms even the likeliest can lie below the threshold.
        floor = np.minimum(np.log(threshold), log_best.max(axis=-1, keepdims=True))
        met[doubtful] &= log_best < floor - 1e-9
    return met


def _staying(is_open: Bools, binding: dict[Rule, Bools]) -> Bools:
    """The arms left open. An arm gives way only to a better one that itself stays open."""
    staying = is_open.copy()
    for rule in binding.keys() & CLOSE_THEIR_VACCINE:
        staying &= ~binding[rule]
    for rule in binding.keys() & _CLOSE_THE_CONTROL:
        staying[..., 0] &= ~(binding[rule] & staying).any(axis=-1)
    if "best_arm" in binding:
        best = binding["best_arm"] & staying
        staying = np.where(best.any(axis=-1, keepdims=True), best, staying)
    return staying
