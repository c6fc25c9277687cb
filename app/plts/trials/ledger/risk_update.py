"""Folding changes to the records into the stored risk sets.

`risk_changes` holds the net entries and exits at each tick, from which a new row is counted.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from plts.records.trial import RiskPlace, Trial
from plts.refusals.designs import DesignRefusal
from plts.stats.cohorts import EVERYONE
from plts.stats.risk_sets import RiskSets
from plts.store.totals import sum_risk_changes
from plts.store.writes import Writes
from plts.trials.ledger.risk_table import (
    DAWN,
    RiskTable,
    has_cohort_tables,
    judging_sets,
    pooled_table,
    read_tables,
    write_tables,
)
from plts.trials.participant.spells import Spell, risk_changes


@dataclass
class _Due:
    """What one table has yet to take in. The first two are by (stratum, time, arm)."""

    backdated: Counter[tuple[str, int, int]] = field(default_factory=Counter)
    cases: Counter[tuple[str, int, int]] = field(default_factory=Counter)
    loss: Counter[int] = field(default_factory=Counter)


class RiskUpdate:
    """Gathers a transaction's changes to spells, and applies them to the tables when asked."""

    def __init__(self, trial: Trial, writes: Writes) -> None:
        self._trial, self._writes = trial, writes
        self._by_cohort = has_cohort_tables(trial.design)
        self._due: defaultdict[int, _Due] = defaultdict(_Due)

    def replace(self, old: Sequence[Spell], new: Sequence[Spell]) -> None:
        if old == new:
            return
        trial, last_case = self._trial, self._trial.last_case
        backdated: dict[RiskPlace, int] = {}
        for sign, changed in ((-1, old), (1, new)):
            for spell in changed:
                if spell.stop is None or spell.completed:
                    trial.followed[spell.arm] += sign
                for change in risk_changes(spell):
                    self._writes.risk_changes[change] += sign
                    place, sums = change
                    if last_case is not None and place.time < last_case:
                        backdated[place] = backdated.get(place, 0) + sign * sums.at_risk
                if spell.infected:
                    self._due[EVERYONE].loss[spell.arm] += sign * spell.loss
                    for due in self._tables_of(place):
                        due.cases[place.stratum, place.time, place.arm] += sign
        for place, move in backdated.items():
            for due in self._tables_of(place) if move else ():
                due.backdated[place.stratum, place.time, place.arm] += move
        if self._due:
            trial.fit = None

    def _tables_of(self, place: RiskPlace) -> list[_Due]:
        cohorts = (EVERYONE, place.cohort) if self._by_cohort else (EVERYONE,)
        return [self._due[cohort] for cohort in cohorts]

    def pooled_table(self) -> RiskTable:
        """Everyone's risk sets, with every change so far."""
        self.apply()
        return pooled_table(self._writes.idle_connection(), self._trial)

    def judging_sets(self) -> RiskSets:
        """The same within cohorts, if the design has them."""
        self.apply()
        return judging_sets(self._writes.idle_connection(), self._trial)

    def take_loss(self) -> Counter[int]:
        """In place of `apply`, for a caller who counts the tables afresh."""
        loss = self._due[EVERYONE].loss
        self._due.clear()
        return loss

    def apply(self) -> None:
        """Bring the stored tables up to date."""
        if not self._due:
            return
        # New rows are counted in Postgres, from the changes that this sends.
        connection = self._writes.current_connection()
        tables = read_tables(connection, self._trial, self._due)
        for cohort, table in tables.items():
            due = self._due.pop(cohort)
            _shift_rows(table, due)
            self._add_rows(connection, cohort, table, due)
            sets = table.sets
            for (stratum, time, arm), change in due.cases.items():
                sets.cases[table.row_at(stratum, time), arm] += change
            for arm, change in due.loss.items():
                table.loss[arm] += change
            if (sets.cases < 0).any() or (sets.at_risk < sets.cases).any():
                raise DesignRefusal.totals_disagree()
            table.cells = table.cells[sets.cases.any(axis=1)]
        write_tables(connection, self._trial, tables)

    def _add_rows(self, connection: Connection, cohort: int, table: RiskTable, due: _Due) -> None:
        """Each new row is the one before it, plus the entries and exits in between."""
        wanted = {(stratum, time) for stratum, time, _ in due.cases}
        missing = sorted(key for key in wanted if table.row_at(*key) is None)
        if not missing:
            return
        table.strata += sorted({stratum for stratum, _ in missing} - set(table.strata))
        added = np.zeros((len(missing), table.cells.shape[1]), np.int64)
        added[:, :2] = [(table.strata.index(stratum), time) for stratum, time in missing]
        cells = np.concatenate([table.cells, added])
        order = np.lexsort((cells[:, 1], cells[:, 0]))
        rows = np.flatnonzero(order >= len(table.cells)).tolist()
        table.cells = cells[order]
        spans = [table.span_before(row) for row in rows]
        at_risk = table.sets.at_risk
        for found in sum_risk_changes(connection, self._trial.trial, cohort, spans):
            at_risk[rows[found.position], found.arm] = found.at_risk
        for row, (_, since, _) in zip(rows, spans, strict=True):
            if since != DAWN:
                at_risk[row] += at_risk[row - 1]


def _shift_rows(table: RiskTable, due: _Due) -> None:
    by_stratum: dict[str, list[tuple[int, int, int]]] = {}
    for (stratum, time, arm), move in due.backdated.items():
        by_stratum.setdefault(stratum, []).append((time, arm, move))
    sets = table.sets
    for stratum, moves in by_stratum.items():
        rows = table.rows_of(stratum)
        times, arms, sizes = np.array(moves).T
        steps = np.zeros((rows.stop - rows.start + 1, len(table.loss)), np.int64)
        np.add.at(steps, (np.searchsorted(sets.time[rows], times, "right"), arms), sizes)
        sets.at_risk[rows] += steps[:-1].cumsum(axis=0)
