"""The pre-specified stopping rules, and the arms that they close."""

from dataclasses import dataclass
from math import log1p, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from plts.design import Design, Rule, Stopping
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.best import log_prob_best
from plts.stats.posterior import Posterior, fit_posterior
from plts.stats.row_changes import RowChanges, flatten
from plts.stats.sequences import Evidence

_CLAIMS: frozenset[Rule] = frozenset({"efficacy", "futility", "inferiority", "best_arm"})
_CLOSE_THEIR_VACCINE: tuple[Rule, ...] = ("futility", "inferiority", "unlikely_best")
_CLOSE_THE_CONTROL: tuple[Rule, ...] = ("efficacy", "control_certainty")


@dataclass(frozen=True)
class Findings:
    """`met[rule][..., K]` marks the arms that meet each rule that is set; `close` those to close.

    Efficacy and control_certainty are met by the vaccine, though it is the control that closes.
    """

    met: dict[Rule, Bools]
    close: Bools


def judge(design: Design, at_risk: Ints, cases: Ints, closed: Bools) -> Findings:
    """One look at the settled rows, `[..., J, K]`. It never closes the last open arm."""
    return Committee(design, cases.shape[:-2]).judge(at_risk, cases, closed)


class Committee:
    """Gives the findings of `judge` look after look, without redoing the work of earlier ones."""

    def __init__(self, design: Design, shape: tuple[int, ...] = ()) -> None:
        """`shape` is that of the replicate axes."""
        self._design = design
        self._beliefs = _Beliefs(design, shape)
        self._evidence = Evidence(
            _watched_gaps(design), shape, alpha=design.alpha, planned_arms=design.planned_arms
        )

    def judge(self, at_risk: Ints, cases: Ints, closed: Bools) -> Findings:
        """As the function `judge`."""
        stopping = self._design.stopping
        is_open = np.broadcast_to(~closed, (*cases.shape[:-2], cases.shape[-1]))
        if stopping is None:
            return Findings({}, np.zeros_like(is_open))
        met: dict[Rule, Bools] = {}
        if _CLAIMS.intersection(stopping.rules):
            met |= _claims(self._evidence.update(at_risk, cases), is_open)
        if not _CLAIMS.issuperset(stopping.rules):
            met |= self._beliefs.update(stopping, at_risk, cases, is_open)
        staying = _staying(is_open, {rule: met[rule] for rule in stopping.close})
        emptied = ~staying.any(axis=-1, keepdims=True)
        # A replicate in which every arm was closed already has none to keep.
        emptied &= is_open.any(axis=-1, keepdims=True)
        if emptied.any():
            theta = _fit(self._design, at_risk, cases).theta
            leader = np.where(is_open, theta, -np.inf).argmax(axis=-1, keepdims=True)
            staying = staying | (emptied & (np.arange(cases.shape[-1]) == leader))
        return Findings({rule: met[rule] for rule in stopping.rules}, is_open & ~staying)


class _Beliefs:
    """The rules that rest on the posterior, judged again only in replicates that have changed."""

    def __init__(self, design: Design, shape: tuple[int, ...]) -> None:
        self._design = design
        flat = (prod(shape), len(design.arms))
        self._changes = RowChanges(*flat)
        self._was_open = np.zeros(flat, dtype=bool)
        self._met: dict[Rule, Bools] = {}

    def update(
        self, stopping: Stopping, at_risk: Ints, cases: Ints, is_open: Bools
    ) -> dict[Rule, Bools]:
        now_open = is_open.reshape(self._was_open.shape).copy()
        due = (now_open != self._was_open).any(axis=1) | (not self._met)
        for rows in self._changes.update(at_risk, cases):
            due[rows.replicate] = True
        self._was_open = now_open
        if due.any():
            posterior = _fit(self._design, flatten(at_risk)[due], flatten(cases)[due])
            for rule, met in _believed(stopping, posterior, now_open[due]).items():
                self._met.setdefault(rule, np.zeros_like(now_open))[due] = met
        return {rule: met.reshape(is_open.shape).copy() for rule, met in self._met.items()}


def _fit(design: Design, at_risk: Ints, cases: Ints) -> Posterior:
    return fit_posterior(at_risk, cases, prior_sd=design.prior_sd, ties=design.ties)


def _watched_gaps(design: Design) -> Floats:
    """[3, K, K]: no gap at all, then the efficacy and the futility margin against the control."""
    gaps = np.zeros((3, len(design.arms), len(design.arms)))
    if design.stopping is not None:
        gaps[1, 0] = log1p(-(design.stopping.efficacy_margin or 0.0))
        gaps[2, 0] = log1p(-(design.stopping.futility_margin or 0.0))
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


def _believed(stopping: Stopping, posterior: Posterior, is_open: Bools) -> dict[Rule, Bools]:
    """No data, or a failed fit, meets no rule."""
    usable = posterior.converged & (posterior.events > 0)
    judged = np.expand_dims(usable, -1) & (np.arange(is_open.shape[-1]) > 0)
    met: dict[Rule, Bools] = {}
    if stopping.control_certainty is not None:
        bar = ndtri(stopping.control_certainty)
        met["control_certainty"] = judged & (posterior.theta > bar * posterior.se)
    if stopping.unlikely_best is not None:
        log_best = log_prob_best(posterior.theta, posterior.covariance, among=is_open)
        # Among many arms even the likeliest can lie below the threshold.
        floor = np.minimum(np.log(stopping.unlikely_best), log_best.max(axis=-1, keepdims=True))
        met["unlikely_best"] = judged & is_open & (log_best < floor - 1e-9)
    return met


def _staying(is_open: Bools, binding: dict[Rule, Bools]) -> Bools:
    """The arms left open. An arm gives way only to a better one that itself stays open."""
    staying = is_open.copy()
    for rule in binding.keys() & _CLOSE_THEIR_VACCINE:
        staying &= ~binding[rule]
    for rule in binding.keys() & _CLOSE_THE_CONTROL:
        staying[..., 0] &= ~(binding[rule] & staying).any(axis=-1)
    if "best_arm" in binding:
        best = binding["best_arm"] & staying
        staying = np.where(best.any(axis=-1, keepdims=True), best, staying)
    return staying
