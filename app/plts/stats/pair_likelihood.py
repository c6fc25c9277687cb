"""The exact likelihood of one arm against another, given each row's cases in the two together."""

from functools import cache

import numpy as np

from plts.stats.arrays import Bools, Floats, Ints, first_of_runs
from plts.stats.pair_tables import blocks
from plts.stats.row_changes import Rows


@cache
def pairs_of(arms: int) -> Ints:
    """[2, pairs]: each pair's first and second arm."""
    return np.array(np.triu_indices(arms, 1))


def add_columns(totals: Floats, columns: Ints, terms: Floats) -> None:
    """`totals[:, :, columns] += terms`, a row at a time, which numpy does several times as fast."""
    for plane, more in zip(totals, terms, strict=True):
        for row, values in zip(plane, more, strict=True):
            np.add.at(row, columns, values)


class PairLikelihood:
    """Log likelihoods of every pair of arms, from rows that belong to any number of replicates.

    Pairs are ordered as `pairs_of(K)`. `comparisons[C]` lists, as pair * `replicates` + replicate,
    those of which the rows say anything. `wanted[pairs, replicates]` leaves out the others.
    """

    def __init__(self, rows: Rows, replicates: int = 1, wanted: Bools | None = None) -> None:
        at_risk, cases = rows.at_risk.T.copy(), rows.cases.T.copy()
        arms = pairs_of(len(cases))
        ill, present = cases > 0, at_risk > 0
        informative = (ill[arms[0]] | ill[arms[1]]) & present[arms[0]] & present[arms[1]]
        if wanted is not None:
            informative &= wanted.take(rows.replicate, axis=1)
        place = np.flatnonzero(informative)
        pair = np.repeat(np.arange(arms.shape[1]), np.count_nonzero(informative, axis=1))
        row = place - pair * cases.shape[1]
        # Rows come in the order of their replicates, so the tables are in that of the comparisons.
        comparison = pair * replicates + rows.replicate[row]
        begins = first_of_runs(comparison)
        self.comparisons: Ints = comparison[begins]
        cells = (arms * cases.shape[1]).take(pair, axis=1) + row
        self._blocks = list(blocks(begins.cumsum() - 1, at_risk.take(cells), cases.take(cells)))

    def on_grid(self, grid: Floats) -> Floats:
        """[C, G]: every comparison's log likelihood at the same gaps, `grid[G]`."""
        totals = np.zeros((len(self.comparisons), len(grid)))
        for block in self._blocks:
            totals[block.comparisons] += block.on_grid(grid)
        return totals

    def at(self, gap: Floats) -> Floats:
        """[3, P, C]: log likelihood, slope and information at each comparison's own `gap[P, C]`."""
        totals = np.zeros((3, *gap.shape))
        for block in self._blocks:
            add_columns(totals, block.comparisons, block.at(gap.take(block.owner, axis=1)))
        return totals
