"""The planned test of efficacy: exact, one-sided and group-sequential, with Lan-DeMets spending.

Given those at risk and the cases in a vaccine and the control, the vaccine's count at the margin
follows Fisher's noncentral hypergeometric law. Those laws are convolved in order of time. At each
look, the lowest totals are cut off for as long as the alpha spent stays within the plan.
Recorded looks are recomputed with this code, so its results must never change.
"""

from dataclasses import dataclass, fields
from math import e, log
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from plts.design import Design, Spending
from plts.stats.arrays import Bools, Floats, Ints, first_of_runs
from plts.stats.pair_tables import blocks

_NO_LOOK = -1.0  # in place of the alpha that may be spent


@dataclass(frozen=True)
class Plan:
    """One vaccine's test. `looks` is None if every day is one; otherwise it ends with the last."""

    level: float
    odds: float  # the hazard ratio at the margin
    planned_cases: int
    looks: tuple[int, ...] | None
    spending: Spending

    @classmethod
    def of(cls, design: Design) -> "Plan | None":
        """None for a design whose rule `efficacy` rests on the confidence sequences."""
        stopping = design.stopping
        if stopping is None or stopping.planned_cases is None:
            return None
        assert stopping.efficacy_margin is not None
        level, planned = design.alpha / 2 / (design.planned_arms - 1), stopping.planned_cases
        looks = None if stopping.looks is None else tuple(sorted({*stopping.looks, planned}))
        return cls(level, 1 - stopping.efficacy_margin, planned, looks, stopping.spending)

    def alpha_at(self, information: Ints) -> Floats:
        """The most alpha that may have been spent, in all, at this information."""
        fraction = np.minimum(information / self.planned_cases, 1)
        if self.spending == "pocock":
            return np.asarray(self.level * np.log1p((e - 1) * fraction))
        if self.spending == "obrien_fleming":
            with np.errstate(divide="ignore"):
                return np.asarray(2 * ndtr(ndtri(self.level / 2) / np.sqrt(fraction)))
        return np.asarray(self.level * fraction**self.spending)


class Tables(NamedTuple):
    """N two-by-two tables, the vaccine first, sorted by their comparison and then by day."""

    comparison: Ints  # [N]
    day: Ints  # [N]
    at_risk: Ints  # [2, N]
    cases: Ints  # [2, N]

    @classmethod
    def of(cls, replicate: Ints, day: Ints, at_risk: Ints, cases: Ints, wanted: Bools) -> Self:
        """From risk sets `[M, K]`. A comparison is a place in `wanted[R, K - 1]`, counted flat."""
        informative = (
            (cases[:, 1:] + cases[:, :1] > 0) & (at_risk[:, 1:] > 0) & (at_risk[:, :1] > 0)
        )
        row, vaccine = np.nonzero(informative & wanted[replicate])
        comparison = replicate[row] * wanted.shape[1] + vaccine
        order = np.lexsort((day[row], comparison))
        row, arms = row[order], np.stack([vaccine[order] + 1, np.zeros_like(order)])
        return cls(comparison[order], day[row], at_risk[row, arms], cases[row, arms])


@dataclass
class Progress:
    """How far each of C comparisons has come."""

    law: Floats  # [C, W]: of the vaccine's total, on the paths that have crossed no boundary
    information: Floats  # before rounding
    cases: Ints
    vaccine_cases: Ints
    alpha_spent: Floats
    crossed: Bools

    @classmethod
    def start(cls, comparisons: int) -> Self:
        none, count = np.zeros(comparisons), np.zeros(comparisons, np.int64)
        return cls(np.ones((comparisons, 1)), none, count, count.copy(), none.copy(), count > 0)

    def take(self, chosen: Ints) -> "Progress":
        return Progress(*(getattr(self, one.name)[chosen] for one in fields(self)))

    def put(self, chosen: Ints, other: "Progress") -> None:
        width = other.law.shape[1]
        self.law = _widened(self.law, max(self.law.shape[1], width))
        self.law[chosen, :width], self.law[chosen, width:] = other.law, 0
        for one in fields(self)[1:]:
            getattr(self, one.name)[chosen] = getattr(other, one.name)

    def ended(self, plan: Plan) -> Bools:
        """Whether each has had the look with its planned information."""
        return np.rint(self.information) >= plan.planned_cases


class Looks(NamedTuple):
    """L looks, each comparison's in order."""

    comparison: Ints
    day: Ints
    cases: Ints
    vaccine_cases: Ints
    information: Ints
    boundary: Ints  # the most cases in the vaccine that cross it; -1 if none would
    alpha_spent: Floats
    p_value: Floats  # of having crossed earlier, or of a total as low here


def advance(
    plan: Plan, progress: Progress, tables: Tables, known: tuple[Floats, Floats] | None = None
) -> Looks:
    """Take in the tables of later days, up to each comparison's last look.

    A caller who has their `laws_of` already passes those as `known`.
    """
    laws, variance = known or laws_of(tables, plan.odds)
    owner = tables.comparison
    worth = variance * (1 + plan.odds) ** 2 / plan.odds
    information = progress.information[owner] + _running_sum(worth, owner)
    ends, is_look, kept = _stretches(plan, progress, tables, np.rint(information))
    if not len(ends):
        return Looks(*np.zeros((len(Looks._fields), 0), np.int64))
    cases = progress.cases[owner] + _running_sum(tables.cases.sum(axis=0), owner)
    totals = progress.vaccine_cases[owner] + _running_sum(tables.cases[0], owner)
    stretch = np.searchsorted(ends, np.flatnonzero(kept))
    steps = _products(laws[kept], stretch, tables.cases.sum(axis=0)[kept])

    rounded = np.rint(information[ends]).astype(np.int64)
    chosen, place, turn = _turns(owner[ends])
    part, last = progress.take(chosen), ends[_last_of_runs(owner[ends])]
    part.information, part.cases, part.vaccine_cases = information[last], cases[last], totals[last]
    part.law = _widened(part.law[:, : part.cases.max() + 1], part.cases.max() + 1)
    # One row for each turn, in which a comparison that has run out of stretches stands still.
    shape = (turn.max() + 1, len(chosen))
    step_laws, allowed = _certain(shape, steps.shape[1]), np.full(shape, _NO_LOOK)
    observed, found = np.zeros(shape, np.int64), np.zeros((3, *shape))
    step_laws[turn, place], observed[turn, place] = steps, totals[ends]
    allowed[turn, place] = np.where(is_look, plan.alpha_at(rounded), _NO_LOOK)
    for now in range(shape[0]):
        part.law = _convolve(part.law, step_laws[now])
        found[:, now] = _look(part, allowed[now], observed[now])
    progress.put(chosen, part)
    boundary, spent, p_value = found[:, turn, place]
    counts = (owner[ends], tables.day[ends], cases[ends], totals[ends], rounded)
    columns: list[Any] = [*counts, boundary.astype(np.int64), spent, p_value]
    return Looks._make(one[is_look] for one in columns)


def last_look(plan: Plan, progress: Progress, day: int) -> Looks:
    """Spend what is left, in the comparisons that a trial's end has cut short."""
    chosen = np.flatnonzero(~progress.ended(plan) & (progress.cases > 0))
    part = progress.take(chosen)
    found = _look(part, np.full(len(chosen), plan.level), part.vaccine_cases)
    progress.put(chosen, part)
    information = np.rint(part.information).astype(np.int64)
    days = np.full(len(chosen), day)
    return Looks(chosen, days, part.cases, part.vaccine_cases, information, *found)


def _look(progress: Progress, allowed: Floats, observed: Ints) -> tuple[Ints, Floats, Floats]:
    """Cut off the totals that cross. Returns the boundaries, the alpha spent, and the p-values."""
    tail = progress.law.cumsum(axis=1) + progress.alpha_spent[:, None]
    crossing = tail <= allowed[:, None]
    boundary, each = crossing.sum(axis=1) - 1, np.arange(len(tail))
    progress.alpha_spent = np.where(boundary < 0, progress.alpha_spent, tail[each, boundary])
    progress.law[crossing] = 0
    progress.crossed |= observed <= boundary
    return boundary, progress.alpha_spent, tail[each, observed]


def _stretches(
    plan: Plan, progress: Progress, tables: Tables, information: Floats
) -> tuple[Ints, Bools, Bools]:
    """Divide the tables into stretches, each up to a look or else to the last day given.

    Returns each stretch's last table, whether a look follows it, and which tables are in any.
    """
    owner = tables.comparison
    day_ends = np.flatnonzero(_last_of_runs(owner) | _last_of_runs(tables.day))
    whose, after = owner[day_ends], information[day_ends]
    is_first = first_of_runs(whose)
    before = np.where(is_first, np.rint(progress.information[whose]), np.roll(after, 1))
    in_plan = before < plan.planned_cases
    is_look = in_plan.copy()
    if plan.looks is not None:
        passed_before, passed = np.searchsorted(plan.looks, (before, after), "right")
        is_look &= passed > passed_before
    ends = is_look | (in_plan & _last_of_runs(whose))
    return day_ends[ends], is_look[ends], np.repeat(in_plan, np.diff(day_ends, prepend=-1))


def laws_of(tables: Tables, odds: float) -> tuple[Floats, Floats]:
    """[N, D + 1]: each table's law of the vaccine's count at the margin; and its variance."""
    count = len(tables.day)
    laws = np.zeros((count, tables.cases.sum(axis=0).max(initial=0) + 1))
    variance = np.zeros(count)
    for block in blocks(np.arange(count), tables.at_risk, tables.cases):
        counts = np.arange(len(block.log_ways))[:, None]
        logs = block.log_ways + counts * log(odds)
        law = np.exp(logs - logs.max(axis=0))
        law /= law.sum(axis=0)
        laws[block.owner, : len(law)] = law.T
        variance[block.owner] = (law * (counts - (law * counts).sum(axis=0)) ** 2).sum(axis=0)
    return laws, variance


def _products(laws: Floats, stretch: Ints, cases: Ints) -> Floats:
    """[S, W]: the law of each stretch's total."""
    _, _, turn = _turns(stretch)
    laws = laws[:, : cases.max() + 1]
    products = _widened(laws[turn == 0], int(np.bincount(stretch, cases).max()) + 1)
    for now in range(1, turn.max() + 1):
        tables = np.flatnonzero(turn == now)
        products[stretch[tables]] = _convolve(products[stretch[tables]], laws[tables])
    return products


def _convolve(laws: Floats, steps: Floats) -> Floats:
    """Row by row, and no wider than `laws`."""
    (rows, width), reach = laws.shape, steps.shape[1]
    padded = np.zeros((rows, width + reach - 1))
    padded[:, reach - 1 :] = laws
    windows = as_strided(padded, (rows, reach, width), (*padded.strides, padded.strides[1]))
    convolved: Floats = np.einsum("ndw,nd->nw", windows, steps[:, ::-1])
    return convolved


def _certain(shape: tuple[int, ...], width: int) -> Floats:
    """Laws of a count that is sure to be 0."""
    laws = np.zeros((*shape, width))
    laws[..., 0] = 1
    return laws


def _widened(laws: Floats, width: int) -> Floats:
    if laws.shape[1] == width:
        return laws
    wider = np.zeros((len(laws), width))
    wider[:, : laws.shape[1]] = laws
    return wider


def _turns(owner: Ints) -> tuple[Ints, Ints, Ints]:
    """Of sorted owners: the distinct ones, and each item's owner among them and its turn."""
    is_first = first_of_runs(owner)
    first, place = np.flatnonzero(is_first), is_first.cumsum() - 1
    return owner[first], place, np.arange(len(owner)) - first[place]


def _last_of_runs(values: Ints) -> Bools:
    last = np.ones(len(values), dtype=bool)
    last[:-1] = values[1:] != values[:-1]
    return last


def _running_sum(values: NDArray[Any], owner: Ints) -> NDArray[Any]:
    """Begun anew for each of the sorted owners."""
    sums = values.cumsum()
    running: NDArray[Any] = sums - (sums - values)[np.searchsorted(owner, owner)]
    return running
