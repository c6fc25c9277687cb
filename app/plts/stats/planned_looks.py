"""The planned test applied: to a trial's records, to replicates day by day, and before any data."""

from copy import deepcopy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.planned_test import Looks, Plan, Progress, Tables, advance, last_look, laws_of
from plts.stats.row_changes import Revision

_BEFORE_ANY_DAY = -(2**62)
_UNLIMITED_AT_RISK = 10**12  # so many at risk that a case changes no one's odds
_MOST_PRINTED_LOOKS = 1000


class Look(NamedTuple):
    """One look at one vaccine. The fields are those of `Looks`."""

    day: int
    cases: int
    vaccine_cases: int
    information: int
    boundary: int
    alpha_spent: float
    p_value: float

    @property
    def crossed(self) -> bool:
        return self.vaccine_cases <= self.boundary


def looks_so_far(
    plan: Plan, day: Ints, at_risk: Ints, cases: Ints, *, ended_on: int | None = None
) -> list[list[Look]]:
    """Each vaccine's looks, from the settled risk sets `[J, K]` and their days `[J]`.

    A trial that has `ended_on` a day takes a last look then, where the plan has alpha left.
    """
    vaccines = cases.shape[1] - 1
    progress, wanted = Progress.start(vaccines), np.ones((1, vaccines), dtype=bool)
    found = [advance(plan, progress, Tables.of(np.zeros_like(day), day, at_risk, cases, wanted))]
    if ended_on is not None:
        found.append(last_look(plan, progress, ended_on))
    by_day: list[dict[int, Look]] = [{} for _ in range(vaccines)]
    for looks in found:
        for vaccine, *values in zip(*(one.tolist() for one in looks), strict=True):
            look = Look(*values)
            # Looks that fall on one day are one, so the first is no earlier stage for the p-value.
            first = by_day[vaccine].get(look.day, look)
            by_day[vaccine][look.day] = look._replace(p_value=first.p_value)
    return [list(looks.values()) for looks in by_day]


class PlannedTests:
    """Runs the planned test in R replicates, redoing at each look only the changed days."""

    def __init__(self, plan: Plan, replicates: int, arms: int) -> None:
        self._plan, self._shape = plan, (replicates, arms - 1)
        # The progress over all days before each of these. A late report goes back to one of them.
        self._checkpoints = {_BEFORE_ANY_DAY: Progress.start(replicates * (arms - 1))}

    def update(self, revision: Revision, *, last: bool = False) -> Bools:
        """[R, K]: the vaccines that have crossed. The `last` look spends what alpha is left."""
        present = revision.latest_day + 1
        if present > (latest := max(self._checkpoints)):
            kept = {
                day: progress
                for day, progress in self._checkpoints.items()
                # Ever further apart, the older they are.
                if day in (_BEFORE_ANY_DAY, latest) or present - day <= 4 * (day & -day)
            }
            self._checkpoints = kept | {present: deepcopy(self._checkpoints[latest])}
        self._redo(revision)
        progress = self._checkpoints[max(self._checkpoints)]
        if last:
            progress = deepcopy(progress)
            last_look(self._plan, progress, present)
        crossed = progress.crossed.reshape(self._shape)
        return np.pad(crossed, ((0, 0), (1, 0)))

    def _redo(self, revision: Revision) -> None:
        """Take each comparison that has changed from the checkpoint before it to the present."""
        days, changed_from = np.array(list(self._checkpoints)), revision.changed_from.ravel()
        start = days[np.searchsorted(days, changed_from, "right") - 1]
        wanted = (start < days[-1]).reshape(self._shape)
        rows = np.nonzero(revision.day >= start.reshape(self._shape).min(axis=1, keepdims=True))
        tables = Tables.of(
            rows[0], revision.day[rows], revision.at_risk[rows], revision.cases[rows], wanted
        )
        laws, variance = laws_of(tables, self._plan.odds)
        stale = np.zeros(len(start), dtype=bool)
        for (since, before), (until, after) in pairwise(self._checkpoints.items()):
            undecided = ~(before.crossed | before.ended(self._plan))
            stale |= (start == since) & undecided
            if len(chosen := np.flatnonzero(stale)):
                after.put(chosen, before.take(chosen))
                due = (since <= tables.day) & (tables.day < until)
                due &= (stale & undecided)[tables.comparison]
                theirs = Tables._make(one.compress(due, axis=-1) for one in tables)
                advance(self._plan, after, theirs, (laws[due], variance[due]))


def equal_arm_looks(plan: Plan) -> Looks:
    """The boundaries for a protocol: with equal arms, and cases that come one at a time."""
    step = -(-plan.planned_cases // _MOST_PRINTED_LOOKS)
    totals = plan.looks or (*range(step, plan.planned_cases, step), plan.planned_cases)
    cases = np.diff(totals, prepend=0)
    none = np.zeros_like(cases)
    tables = Tables(
        none, cases.cumsum(), np.full((2, len(cases)), _UNLIMITED_AT_RISK), np.stack([cases, none])
    )
    return advance(plan, Progress.start(1), tables)


def chance_of_crossing(looks: Looks, efficacy: float) -> Floats:
    """[L]: the chance of having crossed by each of `equal_arm_looks`, at a true efficacy."""
    share, law, crossed = (1 - efficacy) / (2 - efficacy), np.ones(1), []
    for cases, boundary in zip(np.diff(looks.cases, prepend=0), looks.boundary, strict=True):
        count = np.arange(cases + 1)
        ways = gammaln(cases + 1) - gammaln(count + 1) - gammaln(cases - count + 1)
        law = np.convolve(law, np.exp(ways + xlogy(count, share) + xlog1py(cases - count, -share)))
        crossed.append(law[: boundary + 1].sum())
        law[: boundary + 1] = 0
    return np.cumsum(crossed)
