"""What has changed in a risk-set table since the last look: new days, and late reports."""

from dataclasses import dataclass
from math import prod

import numpy as np

from plts.stats.arrays import Ints
from plts.stats.risk_sets import NEVER


@dataclass(frozen=True)
class Rows:
    """N rows that have a case, in the order of their replicates, whose axes are counted as one."""

    replicate: Ints  # [N]
    at_risk: Ints  # [N, K]
    cases: Ints  # [N, K]

    @classmethod
    def of(cls, at_risk: Ints, cases: Ints) -> "Rows":
        """From tables `[R, J, K]`."""
        replicates, rows, arms = cases.shape
        replicate = np.repeat(np.arange(replicates), rows)
        return cls.with_cases(replicate, at_risk.reshape(-1, arms), cases.reshape(-1, arms))

    @classmethod
    def with_cases(cls, replicate: Ints, at_risk: Ints, cases: Ints) -> "Rows":
        """From rows `[N, K]` of which some may have no case."""
        used = np.flatnonzero(np.einsum("nk->n", cases))
        if len(used) == len(cases):
            return cls(replicate, at_risk, cases)
        return cls(replicate[used], at_risk.take(used, axis=0), cases.take(used, axis=0))


@dataclass(frozen=True)
class Revision:
    """A table `[R, J, K]` as it is now, with the rows that it has lost and gained since the last.

    A row that was rewritten is among both.
    """

    at_risk: Ints
    cases: Ints
    gone: Rows
    new: Rows
    day: Ints  # [R, J]
    # [R, K - 1]: the earliest day on which a vaccine's table against the control may have changed
    changed_from: Ints  # or NEVER
    latest_day: int  # of any row so far

    @classmethod
    def initial(cls, at_risk: Ints, cases: Ints, day: Ints | None = None) -> "Revision":
        """The first sight of tables `[..., J, K]`. Without days `[J]`, each row is a day."""
        at_risk, cases = flatten(at_risk), flatten(cases)
        day = np.arange(cases.shape[1]) if day is None else day
        gone, new = Rows.of(at_risk[:, :0], cases[:, :0]), Rows.of(at_risk, cases)
        first = np.full((len(cases), cases.shape[2] - 1), day.min(initial=NEVER))
        days = np.tile(day, (len(cases), 1))
        return cls(at_risk, cases, gone, new, days, first, int(day.max(initial=0)))


def flatten(table: Ints) -> Ints:
    """`[..., J, K]` as `[R, J, K]`."""
    return table.reshape(prod(table.shape[:-2]), *table.shape[-2:])


def grow_table(table: Ints, rows: int, axis: int) -> Ints:
    """A copy with zeros up to twice `rows`, so that a table which grows daily is seldom copied."""
    larger = np.zeros((*table.shape[:axis], 2 * rows, *table.shape[axis + 1 :]), dtype=table.dtype)
    larger[tuple(map(slice, table.shape))] = table
    return larger


class RowChanges:
    """Finds the rows that have changed, by keeping a copy of the last table seen."""

    def __init__(self, replicates: int, arms: int) -> None:
        self._kept = np.zeros((2, replicates, 0, arms), dtype=np.int64)
        self._day = np.zeros((replicates, 0), dtype=np.int64)
        self._rows = self._latest_day = 0

    def rewrite(
        self, replicate: Ints, row: Ints, at_risk: Ints, cases: Ints, day: Ints
    ) -> Revision:
        """Take only the rows `[N, K]` that may have changed, each once, by replicate."""
        self._make_room(int(row.max(initial=-1)) + 1)
        place = replicate * self._kept.shape[2] + row
        old_at_risk, old_cases = self._kept.reshape(2, -1, self._kept.shape[3])
        were_at_risk, were_cases = old_at_risk.take(place, 0), old_cases.take(place, 0)
        gone = Rows.with_cases(replicate, were_at_risk, were_cases)
        old_at_risk[place], old_cases[place] = at_risk, cases
        now = self._kept[:, :, : self._rows]
        self._day[replicate, row] = day
        self._latest_day = int(day.max(initial=self._latest_day))
        differs, ill = (at_risk != were_at_risk) | (cases != were_cases), cases + were_cases > 0
        changed, vaccine = np.nonzero((differs[:, 1:] | differs[:, :1]) & (ill[:, 1:] | ill[:, :1]))
        changed_from = np.full((len(self._day), cases.shape[1] - 1), NEVER)
        np.minimum.at(changed_from, (replicate[changed], vaccine), day[changed])
        new, days = Rows.with_cases(replicate, at_risk, cases), self._day[:, : self._rows]
        return Revision(now[0], now[1], gone, new, days, changed_from, self._latest_day)

    def _make_room(self, rows: int) -> None:
        self._rows = max(self._rows, rows)
        if rows > self._kept.shape[2]:
            self._kept = grow_table(self._kept, rows, axis=2)
            self._day = grow_table(self._day, rows, axis=1)
