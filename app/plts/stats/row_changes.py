"""What has changed in a risk-set table since the last look: new days, and late reports."""

from dataclasses import dataclass
from math import prod

import numpy as np

from plts.stats.arrays import Bools, Ints


@dataclass(frozen=True)
class Rows:
    """N rows that have a case, from any of the replicates, whose axes are counted as one."""

    replicate: Ints  # [N]
    at_risk: Ints  # [N, K]
    cases: Ints  # [N, K]

    @classmethod
    def of(cls, at_risk: Ints, cases: Ints, among: Bools | None = None) -> "Rows":
        """From tables `[R, J, K]`, perhaps only from the rows `among[R, J]`."""
        replicate, row = np.nonzero(cases.any(axis=-1) if among is None else among)
        used = cases[replicate, row].any(axis=-1)
        replicate, row = replicate[used], row[used]
        return cls(replicate, at_risk[replicate, row], cases[replicate, row])


def flatten(table: Ints) -> Ints:
    """`[..., J, K]` as `[R, J, K]`."""
    return table.reshape(prod(table.shape[:-2]), *table.shape[-2:])


class RowChanges:
    """Keeps a copy of the last table seen."""

    def __init__(self, replicates: int, arms: int) -> None:
        self._kept = np.zeros((2, replicates, 0, arms), dtype=np.int64)
        self._rows = 0

    def update(self, at_risk: Ints, cases: Ints) -> tuple[Rows, Rows]:
        """Take tables `[..., J, K]`; return the rows that are gone, and those that are new."""
        at_risk, cases = flatten(at_risk), flatten(cases)
        replicates, rows, arms = cases.shape
        if rows > self._kept.shape[2]:
            # Doubling spares a daily copy of the whole table.
            spare = max(rows - self._kept.shape[2], self._kept.shape[2])
            self._kept = np.pad(self._kept, ((0, 0), (0, 0), (0, spare), (0, 0)))
        old_at_risk, old_cases = self._kept
        shared = min(rows, self._rows)
        differs = at_risk[:, :shared] != old_at_risk[:, :shared]
        differs |= cases[:, :shared] != old_cases[:, :shared]
        changed = np.ones((replicates, max(rows, self._rows)), dtype=bool)
        changed[:, :shared] = False
        changed[np.divmod(np.flatnonzero(differs) // arms, max(shared, 1))] = True

        gone = Rows.of(old_at_risk, old_cases, changed[:, : self._rows])
        fresh = np.nonzero(changed[:, :rows])
        old_at_risk[fresh], old_cases[fresh] = at_risk[fresh], cases[fresh]
        self._rows = rows
        return gone, Rows.of(at_risk, cases, changed[:, :rows])
