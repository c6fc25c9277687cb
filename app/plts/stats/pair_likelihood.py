"""The exact likelihood of one arm against another, given each row's cases in the two together.

With `a` and `b` people at risk and `d` cases between them, the first arm's count follows Fisher's
noncentral hypergeometric law. Its odds ratio is exp(-gap), where gap = theta_first - theta_second.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plts.stats.arrays import Floats, Ints
from plts.stats.row_changes import Rows

# While |gap| * cases stays below this, sums of powers of exp(gap) keep full precision as floats.
_SAFE_EXPONENT = 340.0
# The most terms held at once, which bounds memory however many rows there are.
_BLOCK_TERMS = 1 << 14


@dataclass(frozen=True)
class _Block:
    """Two-by-two tables with one number of cases, d, sorted by the comparison they belong to."""

    owner: Ints  # [N]
    observed: Ints  # [N] cases in the first arm
    log_ways: Floats  # [N, d + 1] ways of giving the first arm 0..d cases, over the observed ways

    def terms(self, gap: Floats) -> tuple[Floats, Floats]:
        """Each table's log likelihood at `gap[N, P]`, and its derivative."""
        excess = np.arange(self.log_ways.shape[1])[:, None, None] - self.observed[:, None]
        log_terms = self.log_ways.T[:, :, None] - excess * gap
        top = log_terms.max(axis=0)
        terms = np.exp(log_terms - top)
        total = terms.sum(axis=0)
        return -top - np.log(total), (terms * excess).sum(axis=0) / total

    def on_grid(self, grid: Floats) -> Floats:
        """[N, G]: as `terms`, by one matrix product where that cannot overflow."""
        counts = np.arange(self.log_ways.shape[1])
        if counts[-1] * np.abs(grid).max() > _SAFE_EXPONENT:
            return self.terms(grid[None, :])[0]
        top = self.log_ways.max(axis=1, keepdims=True)
        total = np.exp(self.log_ways - top) @ np.exp(-np.outer(counts, grid))
        result: Floats = -top - np.log(total) - np.outer(self.observed, grid)
        return result

    def add(self, terms: Floats, totals: Floats) -> None:
        """Add each table's `terms[N, P]` to its comparison's row of `totals`."""
        starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        if len(starts) < len(terms):
            terms = np.add.reduceat(terms, starts, axis=0)
        totals[self.owner[starts]] += terms


def _log_choose(people: Ints, most: int) -> Floats:
    """[N, most + 1]: log C(people, 0..most), by a product that loses no digits at large counts."""
    taken = np.arange(most)
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(people[:, None] - taken, 0) / (taken + 1))
    return np.concatenate([np.zeros((len(people), 1)), steps.cumsum(axis=1)], axis=1)


def _blocks(owner: Ints, at_risk: Ints, cases: Ints) -> Iterator[_Block]:
    """Group tables, `at_risk[2, N]` and `cases[2, N]`, by their number of cases."""
    order = np.argsort(owner, kind="stable")
    total = cases.sum(axis=0)[order]
    for count in np.unique(total).tolist():
        alike = order[total == count]
        size = max(1, _BLOCK_TERMS // (count + 1))
        for start in range(0, len(alike), size):
            chosen = alike[start : start + size]
            first, second = (_log_choose(people, count) for people in at_risk[:, chosen])
            ways, observed = first + second[:, ::-1], cases[0, chosen]
            ways -= np.take_along_axis(ways, observed[:, None], axis=1)
            yield _Block(owner[chosen], observed, ways)


class PairLikelihood:
    """Log likelihoods of every pair of arms, from rows that belong to any number of replicates.

    Pairs are ordered as `np.triu_indices(K, 1)`. `comparisons[C]` lists, as replicate * pairs +
    pair, those of which the rows say anything.
    """

    def __init__(self, rows: Rows) -> None:
        at_risk, cases = rows.at_risk, rows.cases
        arms = np.array(np.triu_indices(cases.shape[1], 1))
        informative = (cases > 0)[:, arms].any(axis=1) & (at_risk > 0)[:, arms].all(axis=1)
        row, pair = np.nonzero(informative)
        self.comparisons, owner = np.unique(
            rows.replicate[row] * arms.shape[1] + pair, return_inverse=True
        )
        self._blocks = list(_blocks(owner, at_risk[row, arms[:, pair]], cases[row, arms[:, pair]]))

    def on_grid(self, grid: Floats) -> Floats:
        """[C, G]: every comparison's log likelihood at the same gaps, `grid[G]`."""
        totals = np.zeros((len(self.comparisons), len(grid)))
        for block in self._blocks:
            block.add(block.on_grid(grid), totals)
        return totals

    def at(self, gap: Floats) -> tuple[Floats, Floats]:
        """[C, P] twice: the log likelihood at each comparison's own `gap[C, P]`, and its slope."""
        values, slopes = np.zeros(gap.shape), np.zeros(gap.shape)
        for block in self._blocks:
            value, slope = block.terms(gap[block.owner])
            block.add(value, values)
            block.add(slope, slopes)
        return values, slopes
