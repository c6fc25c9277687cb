"""Confidence sequences for theta_j - theta_k: intervals that stay valid under daily looks.

A gap is excluded when its e-value, the prior's mean likelihood over the gap's own, reaches
pairs / alpha. By Ville's inequality and the union bound, the chance that any pair's sequence ever
excludes its true gap is at most alpha (the anytime-valid logrank test of ter Schure and others).
"""

from dataclasses import dataclass
from math import comb, log, prod

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from plts.stats.arrays import Floats, Ints, log_sum
from plts.stats.pair_likelihood import PairLikelihood
from plts.stats.row_changes import RowChanges, Rows, flatten

# The prior on a gap: equal weights on 128 quantiles of N(0, 2^2). Being discrete, it makes the
# mixture an exact sum. Recorded looks are recomputed with it, so it must never change.
PRIOR_GAPS: Floats = 2.0 * ndtri((np.arange(128) + 0.5) / 128)
# A side that is bounded at all is bounded within this, even with 1e9 people against one.
_FAR = 64.0


@dataclass(frozen=True)
class Sequences:
    """`lower[..., j, k]` and `upper[..., j, k]` bound theta_j - theta_k; the diagonal is 0.

    An interval is never empty, and is infinite on a side of which the data say nothing.
    """

    lower: Floats
    upper: Floats


def confidence_sequences(
    at_risk: Ints, cases: Ints, *, alpha: float, planned_arms: int | None = None
) -> Sequences:
    """Today's intervals from `at_risk[..., J, K]` and `cases[..., J, K]`.

    Alpha is split equally over the pairs of K arms, or of `planned_arms` if that is more.
    For a trial, pass `design.alpha` and `design.planned_arms`.
    """
    *shape, _, arms = cases.shape
    likelihood = PairLikelihood(Rows.of(flatten(at_risk), flatten(cases)))
    floor = _log_mixture(likelihood.on_grid(PRIOR_GAPS)) - _log_bar(alpha, arms, planned_arms)
    ends = np.tile([-np.inf, np.inf], (prod(shape) * comb(arms, 2), 1))
    ends[likelihood.comparisons] = _crossings(likelihood, floor)
    ends = ends.reshape(*shape, comb(arms, 2), 2)
    first, second = np.triu_indices(arms, 1)
    lower = np.zeros((*shape, arms, arms))
    lower[..., first, second], lower[..., second, first] = ends[..., 0], -ends[..., 1]
    return Sequences(lower, 0.0 - lower.swapaxes(-1, -2))


class Evidence:
    """Says on which side of fixed gaps the sequences lie, without searching for their ends.

    `gaps[P, K, K]` holds P values of theta_j - theta_k to watch, such as a margin or a simulation's
    truth; only j < k is read, and [k, j] is its negative. Call `update` at each look: it works only
    on the rows that are new or changed, so a whole trial costs little more than one look.
    """

    def __init__(
        self,
        gaps: Floats,
        shape: tuple[int, ...] = (),
        *,
        alpha: float,
        planned_arms: int | None = None,
    ) -> None:
        """`shape` is that of the replicate axes."""
        arms = gaps.shape[-1]
        self._shape, self._arms = shape, arms
        self._pairs = np.triu_indices(arms, 1)
        self._gaps = np.tile(gaps[:, *self._pairs].T, (prod(shape), 1))
        self._bar = _log_bar(alpha, arms, planned_arms)
        self._on_grid = np.zeros((len(self._gaps), len(PRIOR_GAPS)))
        self._at_gaps = np.zeros(self._gaps.shape)
        self._side = np.zeros(self._gaps.shape, dtype=np.int8)
        self._changes = RowChanges(prod(shape), arms)

    def update(self, at_risk: Ints, cases: Ints) -> NDArray[np.int8]:
        """Take the whole table, `[..., J, K]`, and return sides `[P, ..., K, K]`.

        A side is 1 where the sequence for theta_j - theta_k lies wholly above the watched gap, -1
        where wholly below, and 0 where it holds it. It is fastest when rows keep their places.
        """
        gone, new = self._changes.update(at_risk, cases)
        self._place(np.union1d(self._add(-1.0, gone), self._add(1.0, new)))
        return self._sides()

    def _add(self, sign: float, rows: Rows) -> Ints:
        """Add or remove rows, and return the comparisons that they touch."""
        likelihood = PairLikelihood(rows)
        touched = likelihood.comparisons
        self._on_grid[touched] += sign * likelihood.on_grid(PRIOR_GAPS)
        self._at_gaps[touched] += sign * likelihood.at(self._gaps[touched])[0]
        return touched

    def _place(self, touched: Ints) -> None:
        on_grid = self._on_grid[touched]
        excluded = _log_mixture(on_grid)[:, None] - self._at_gaps[touched] >= self._bar
        # The prior's likeliest gap is always inside the interval, so it tells the side.
        inside = PRIOR_GAPS[on_grid.argmax(axis=1), None]
        self._side[touched] = excluded * np.sign(inside - self._gaps[touched])

    def _sides(self) -> NDArray[np.int8]:
        watched, arms = self._gaps.shape[1], self._arms
        sides = np.zeros((watched, *self._shape, arms, arms), dtype=np.int8)
        sides[..., *self._pairs] = self._side.T.reshape(watched, *self._shape, comb(arms, 2))
        return sides - sides.swapaxes(-1, -2)


def _log_bar(alpha: float, arms: int, planned_arms: int | None) -> float:
    """The log e-value at which a gap is excluded."""
    return log(comb(max(arms, planned_arms or 0), 2) / alpha)


def _log_mixture(on_grid: Floats) -> Floats:
    return log_sum(on_grid)[:, 0] - log(len(PRIOR_GAPS))


def _crossings(likelihood: PairLikelihood, floor: Floats) -> Floats:
    """[C, 2]: where each log likelihood falls to `floor[C]`, on the left and on the right.

    It is concave, so Newton's steps from far outside approach each root without passing it.
    """
    gap = np.tile([-_FAR, _FAR], (len(floor), 1))
    value, slope = likelihood.at(gap)
    bounded = value < floor[:, None]
    unbounded = gap * np.inf
    for _ in range(100):
        step = np.divide(floor[:, None] - value, slope, out=np.zeros(gap.shape), where=bounded)
        gap += step
        if np.abs(step).max(initial=0.0) < 1e-9:
            break
        value, slope = likelihood.at(gap)
    return np.where(bounded, gap, unbounded)
