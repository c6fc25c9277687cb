"""Two-by-two tables of one arm against another, in blocks with the same number of cases.

With `a` and `b` people at risk and `d` cases between them, the first arm's count follows Fisher's
noncentral hypergeometric law. Its odds ratio is exp(-gap), where gap = theta_first - theta_second.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from plts.stats.arrays import Floats, Ints, first_of_runs

# While |gap| * cases stays below this, sums of powers of exp(gap) keep full precision as floats.
_SAFE_EXPONENT = 340.0
# The most terms held at once, which bounds memory however many rows there are.
_BLOCK_TERMS = 1 << 16
# The most cases whose tables are multiplied together before a logarithm is taken.
_BUNDLED_CASES = 32


@dataclass(frozen=True)
class Block:
    """N tables with d cases each, sorted by the comparison that they belong to."""

    owner: Ints  # [N]
    observed: Ints  # [N] cases in the first arm
    log_ways: Floats  # [d + 1, N] ways of giving the first arm 0..d cases, over the observed ways

    @cached_property
    def starts(self) -> Ints:
        """[C]: where each comparison's tables begin."""
        return np.flatnonzero(first_of_runs(self.owner))

    @property
    def comparisons(self) -> Ints:
        """[C]: those that have a table here."""
        return self.owner[self.starts]

    def at(self, gap: Floats) -> Floats:
        """[3, P, C]: log likelihood, slope and information at the tables' own `gap[P, N]`."""
        terms = self._one_case(gap) if len(self.log_ways) == 2 else self._any_cases(gap)
        return _sum_runs(terms, self.starts, axis=2)

    def on_grid(self, grid: Floats) -> Floats:
        """[C, G]: the log likelihood at the same gaps `grid[G]` for all.

        Each table's is that of a polynomial in exp(-gap), so one matrix product gives them all.
        """
        cases = len(self.log_ways) - 1
        most = int(_SAFE_EXPONENT / max(np.abs(grid).max(), 1))
        if cases > most:
            values = [
                self.at(part[:, None])[0] for part in np.array_split(grid, len(grid) // 8 + 1)
            ]
            return np.concatenate(values).T
        top = self.log_ways.max(axis=0)
        ways, starts = _bundle(np.exp(self.log_ways - top), self.starts, min(most, _BUNDLED_CASES))
        totals = ways.T @ np.exp(-np.outer(np.arange(len(ways)), grid))
        logs = _sum_runs(np.log(totals, out=totals), starts, axis=0)
        linear = _sum_runs(np.stack([top, self.observed]), self.starts, axis=1)
        logs += linear.T @ np.stack([np.ones_like(grid), grid])
        return np.negative(logs, out=logs)

    def _one_case(self, gap: Floats) -> Floats:
        """The likelihood of tables with one case, whose law is logistic. With cohorts, most are."""
        sign = 2.0 * self.observed - 1
        odds = np.exp(self.log_ways[0] + self.log_ways[1] + sign * gap)
        total = 1 + odds
        other = odds / total
        return np.stack([-np.log(total), -sign * other, other / total])

    def _any_cases(self, gap: Floats) -> Floats:
        excess = np.arange(len(self.log_ways), dtype=float)[:, None, None] - self.observed
        log_terms = self.log_ways[:, None] - excess * gap
        top = log_terms.max(axis=0)
        terms = np.exp(log_terms - top)
        total = terms.sum(axis=0)
        mean = (terms * excess).sum(axis=0) / total
        variance = (terms * (excess - mean) ** 2).sum(axis=0) / total
        return np.stack([-top - np.log(total), mean, variance])


def blocks(owner: Ints, at_risk: Ints, cases: Ints) -> Iterator[Block]:
    """Group tables, `at_risk[2, N]` and `cases[2, N]`, which are sorted by `owner[N]`."""
    total = cases[0] + cases[1]
    for count in np.flatnonzero(np.bincount(total)).tolist():
        alike = np.flatnonzero(total == count)
        size = max(1, _BLOCK_TERMS // (count + 1))
        for start in range(0, len(alike), size):
            chosen = alike[start : start + size]
            first, second = _log_choose(at_risk.take(chosen, axis=1), count)
            ways, observed = first + second[::-1], cases[0].take(chosen)
            ways -= ways.take(observed * len(chosen) + np.arange(len(chosen)))
            yield Block(owner[chosen], observed, ways)


def _log_choose(people: Ints, most: int) -> Floats:
    """[2, most + 1, N]: log C(people, 0..most), by a product that loses no digits when large."""
    taken = np.arange(most, dtype=float)[:, None]
    logs = np.zeros((2, most + 1, people.shape[1]))
    with np.errstate(divide="ignore"):
        np.log(np.maximum(people[:, None] - taken, 0) / (taken + 1), out=logs[:, 1:])
    if most > people.shape[1]:
        return logs.cumsum(axis=1)
    # numpy's cumsum is slow across a few long rows.
    for count in range(2, most + 1):
        logs[:, count] += logs[:, count - 1]
    return logs


def _bundle(ways: Floats, starts: Ints, most: int) -> tuple[Floats, Ints]:
    """Multiply each comparison's polynomials `[d + 1, N]` together, up to the degree `most`.

    No coefficient is negative, so no digits are lost, and far fewer logarithms are needed.
    Returns the products, and where each comparison's begin.
    """
    terms, tables = ways.shape
    width = min(most // (terms - 1), tables // len(starts))
    if width < 2 or tables < 128:
        return ways, starts
    width = 1 << (width.bit_length() - 1)
    lengths = np.diff(starts, append=tables)
    bundles = -(-lengths // width)
    firsts = np.cumsum(bundles) - bundles
    padded = np.zeros((terms, bundles.sum() * width))
    padded[0] = 1
    padded[:, np.arange(tables) + np.repeat(firsts * width - starts, lengths)] = ways
    factors = padded.reshape(terms, -1, width).swapaxes(1, 2).copy()
    while width > 1:
        width //= 2
        left, right = factors[:, :width], factors[:, width:]
        factors = np.zeros((2 * len(left) - 1, *left.shape[1:]))
        for power, coefficient in enumerate(left):
            factors[power : power + len(right)] += coefficient * right
    return factors[:, 0], firsts


def _sum_runs(terms: Floats, starts: Ints, axis: int) -> Floats:
    if len(starts) == terms.shape[axis]:
        return terms
    if axis:
        return np.add.reduceat(terms, starts, axis=axis)
    # Down the first axis reduceat strides through memory, and takes several times as long.
    rows = len(terms)
    runs = csr_array((np.ones(rows), np.arange(rows), np.append(starts, rows)), (len(starts), rows))
    sums: Floats = runs @ terms
    return sums
