"""On which side of fixed gaps the confidence sequences lie, without searching for their ends."""

import numpy as np
from numpy.typing import NDArray

from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.e_value_bounds import least_log_e, most_log_e
from plts.stats.pair_likelihood import PairLikelihood, add_columns, pairs_of
from plts.stats.row_changes import Revision, Rows
from plts.stats.sequences import PRIOR_GAPS, log_mixture, log_threshold

# A comparison stays live until its bounds are this far from the threshold: waking it is costly.
_WELL_CLEAR = 1.5


class Evidence:
    """Tells, look after look, which gaps the sequences of R replicates exclude.

    `gaps[P, K, K]` holds P values of theta_j - theta_k to watch, such as a margin or a simulation's
    truth, or NaN; only j < k is read, and [k, j] is its negative.

    The sum over the prior is the costly part. It is kept only for the comparisons that are *live*:
    so near the threshold that cheap bounds on the e-value cannot tell on which side they are.
    """

    def __init__(
        self, gaps: Floats, replicates: int = 1, *, alpha: float, planned_arms: int | None = None
    ) -> None:
        self._replicates, self._arms = replicates, gaps.shape[-1]
        self._threshold = log_threshold(alpha, self._arms, planned_arms)
        comparisons = pairs_of(self._arms).shape[1] * replicates
        self._live = np.zeros(comparisons, dtype=bool)
        self._on_grid = np.zeros((comparisons, len(PRIOR_GAPS)))
        self._watch(gaps)

    def update(self, revision: Revision, gaps: Floats | None = None) -> NDArray[np.int8]:
        """Sides `[P, R, K, K]`. With `gaps`, other values for the same pairs are watched from now.

        A side is 1 where the sequence for theta_j - theta_k lies wholly above the watched gap, -1
        where wholly below, and 0 where it holds it or nothing is watched.
        """
        touched = np.zeros(len(self._live), dtype=bool)
        for sign, rows in ((-1.0, revision.gone), (1.0, revision.new)):
            if len(rows.replicate):
                touched[self._add_at_gaps(sign, rows)] = True
                self._add_on_grid(sign, rows, self._live)
        if gaps is not None:
            self._watch(gaps)
            touched[self._add_at_gaps(1.0, Rows.of(revision.at_risk, revision.cases))] = True
        near = self._place_by_bounds(np.flatnonzero(touched))
        self._activate(near[~self._live[near]], revision)
        self._place_exactly(near)
        return self._sides()

    def _watch(self, gaps: Floats) -> None:
        by_pair = gaps[:, *pairs_of(self._arms)]
        self._asked = ~np.isnan(by_pair)
        # Each pair's distinct gaps are worked out once, in as few rows as they need.
        distinct = [np.unique(column[~np.isnan(column)]) for column in by_pair.T]
        packed = np.zeros((max(1, *map(len, distinct)), len(distinct)))
        self._row: Ints = np.zeros(by_pair.shape, dtype=np.int64)
        for pair, values in enumerate(distinct):
            if len(values):
                packed[:, pair] = np.resize(values, len(packed))
                self._row[:, pair] = np.searchsorted(values, by_pair[:, pair]) % len(values)
        self._wanted: Bools = np.tile(self._asked.any(axis=0), (self._replicates, 1)).T.copy()
        self._gaps = np.repeat(packed, self._replicates, axis=1)
        self._at_gaps = np.zeros((3, *self._gaps.shape))
        self._side = np.zeros(self._gaps.shape, dtype=np.int8)

    def _add_at_gaps(self, sign: float, rows: Rows) -> Ints:
        """Add or remove rows, and return the comparisons that they touch."""
        likelihood = PairLikelihood(rows, self._replicates, self._wanted)
        touched = likelihood.comparisons
        terms = likelihood.at(self._gaps.take(touched, axis=1))
        add_columns(self._at_gaps, touched, sign * terms)
        return touched

    def _add_on_grid(self, sign: float, rows: Rows, chosen: Bools) -> None:
        if chosen.any():
            likelihood = PairLikelihood(rows, self._replicates, chosen.reshape(self._wanted.shape))
            self._on_grid[likelihood.comparisons] += sign * likelihood.on_grid(PRIOR_GAPS)

    def _place_by_bounds(self, touched: Ints) -> Ints:
        """Set the sides that the bounds decide, and return the comparisons that they do not."""
        value, slope, information = self._at_gaps.take(touched, axis=2)
        # How far the log e-value is sure to be from the threshold; at most 0 where nothing is sure.
        clear = self._threshold - most_log_e(
            value, slope, information, self._threshold - _WELL_CLEAR
        )
        high = clear <= 0
        gaps = self._gaps.take(touched, axis=1)
        clear[high] = least_log_e(gaps[high], slope[high], information[high]) - self._threshold
        self._side[:, touched] = high * np.sign(slope)
        nearest = clear.min(axis=0)
        self._live[touched[nearest > _WELL_CLEAR]] = False
        near: Ints = touched[nearest <= 0]
        return near

    def _activate(self, comparisons: Ints, revision: Revision) -> None:
        """Make comparisons live, from all their rows."""
        if not len(comparisons):
            return
        chosen = np.zeros_like(self._live)
        chosen[comparisons] = self._live[comparisons] = True
        self._on_grid[comparisons] = 0
        replicates = np.unique(comparisons % self._replicates)
        rows = Rows.of(revision.at_risk[replicates], revision.cases[replicates])
        self._add_on_grid(1.0, Rows(replicates[rows.replicate], rows.at_risk, rows.cases), chosen)

    def _place_exactly(self, near: Ints) -> None:
        on_grid = self._on_grid[near]
        excluded = log_mixture(on_grid) - self._at_gaps[0][:, near] >= self._threshold
        # The prior's likeliest gap is always inside the interval, so it tells the side.
        inside = PRIOR_GAPS[on_grid.argmax(axis=1)]
        self._side[:, near] = excluded * np.sign(inside - self._gaps[:, near])

    def _sides(self) -> NDArray[np.int8]:
        by_pair = self._side.reshape(len(self._side), -1, self._replicates)
        asked = by_pair[self._row, np.arange(self._row.shape[1])] * self._asked[:, :, None]
        first, second = pairs_of(self._arms)
        sides = np.zeros((len(asked), self._arms, self._arms, self._replicates), dtype=np.int8)
        sides[:, first, second], sides[:, second, first] = asked, -asked
        return np.moveaxis(sides, -1, 1)
