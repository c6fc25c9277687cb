"""Risk sets rebuilt from the audit trail alone, by other means than the service's.

The times of all infections ever reported are known before the walk begins. Each spell then
touches two cells of a fixed grid, so memory does not grow with the participants.
"""

import hashlib
import secrets
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from plts.stats.cohorts import EVERYONE
from plts.stats.risk_sets import RiskSets
from plts.trials.ledger.risk_table import RiskTable
from plts.trials.participant.spells import Spell

CaseTime = tuple[int, str, int]  # cohort, stratum, tick


class RebuiltRiskSets:
    def __init__(self, case_times: Iterable[CaseTime], arms: int, *, by_cohort: bool) -> None:
        self._by_cohort = by_cohort
        self._rows = sorted({(cohort * by_cohort, site, tick) for cohort, site, tick in case_times})
        self._time = np.array([time for _, _, time in self._rows], np.int64)
        self._steps = np.zeros((len(self._rows) + 1, arms), np.int64)
        self._cases = np.zeros((len(self._rows), arms), np.int64)
        self._last_case = np.iinfo(np.int64).min
        self.changed = True

    def add(self, spell: Spell, sign: int) -> None:
        cohort = spell.cohort if self._by_cohort else EVERYONE
        stop = 2**63 if spell.stop is None else spell.stop
        first = bisect_right(self._rows, (cohort, spell.stratum, spell.start))
        end = bisect_right(self._rows, (cohort, spell.stratum, stop))
        if first < end:
            self._steps[first, spell.arm] += sign
            self._steps[end, spell.arm] -= sign
            self.changed |= self._rows[first][2] <= self._last_case
        if spell.infected:
            self._cases[end - 1, spell.arm] += sign
            self._last_case = max(self._last_case, stop)
            self.changed = True

    def sets(self, arms: int) -> RiskSets:
        """As they stand, for the first `arms` arms. No fit needs the strata told apart."""
        rows = self._cases.any(axis=1)
        at_risk = self._steps[:-1].cumsum(axis=0)
        time = self._time[rows]
        return RiskSets(np.zeros_like(time), time, at_risk[rows, :arms], self._cases[rows, :arms])

    def equals(self, tables: Mapping[int, RiskTable], arms: int) -> bool:
        """Whether these tables, by cohort, hold the same rows, each in the order that it must."""
        own, rows = self.sets(arms), np.flatnonzero(self._cases.any(axis=1)).tolist()
        counts = np.hstack([own.at_risk, own.cases]).tolist()
        stored = [
            (cohort, table.strata[stratum], *cells)
            for cohort, table in tables.items()
            for stratum, *cells in table.cells.tolist()
        ]
        ordered = all(
            (keys := table.cells[:, :2].tolist()) == sorted(keys)
            and len(set(table.strata)) == len(table.strata)
            for table in tables.values()
        )
        due = [(*self._rows[row], *cells) for row, cells in zip(rows, counts, strict=True)]
        return ordered and sorted(stored) == due


class Fingerprint:
    """Stands for a table of sums, however long and in whatever order they are added.

    Each place has a random weight, so two tables that differ agree with a chance of 2**-64.
    """

    def __init__(self) -> None:
        key = secrets.token_bytes(16)

        @lru_cache(maxsize=2**16)
        def weight(place: tuple[object, ...]) -> int:
            text = repr(tuple(place)).encode(errors="replace")
            return int.from_bytes(hashlib.blake2b(text, digest_size=8, key=key).digest())

        self._weight = weight
        self._total = 0

    def add(self, place: tuple[object, ...], sums: Sequence[int], sign: int = 1) -> None:
        packed = 0
        for value in sums:
            packed = (packed << 192) + value
        self._total += sign * self._weight(place) * packed

    @property
    def balanced(self) -> bool:
        """Whether all that was added has been taken away again."""
        return self._total == 0
