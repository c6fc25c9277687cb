"""The stored risk sets: one row for each stratum and time with a case.

So a refit reads a few kilobytes however many people are enrolled. One table holds everyone, and
steers allocation. A trial whose rules compare within cohorts has another for each cohort.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from plts.design import Design
from plts.records.trial import Trial
from plts.stats.cohorts import EVERYONE
from plts.stats.risk_sets import RiskSets
from plts.store.totals import StoredRiskTable, read_risk_tables, write_risk_tables

DAWN = -(2**62)
_CELL = np.dtype("<i8")


@dataclass
class RiskTable:
    """`cells[J, 2 + 2K]`: stratum, time, at risk by arm, cases by arm; sorted by the first two."""

    strata: list[str]
    loss: list[int]
    cells: NDArray[np.int64]

    @classmethod
    def unpack(cls, stored: StoredRiskTable | None, arms: int) -> Self:
        stored = stored or StoredRiskTable([], [], b"")
        had = len(stored.loss)
        old = np.frombuffer(stored.cells, _CELL).reshape(-1, 2 + 2 * had)
        # Arms that opened since the table was written have had no one at risk.
        cells = np.zeros((len(old), 2 + 2 * arms), np.int64)
        cells[:, : 2 + had] = old[:, : 2 + had]
        cells[:, 2 + arms : 2 + arms + had] = old[:, 2 + had :]
        return cls(stored.strata, stored.loss + [0] * (arms - had), cells)

    def pack(self) -> StoredRiskTable:
        return StoredRiskTable(
            self.strata, self.loss, self.cells.astype(_CELL, copy=False).tobytes()
        )

    @property
    def sets(self) -> RiskSets:
        """Views of `cells`, not copies."""
        arms = len(self.loss)
        stratum, time = self.cells[:, 0], self.cells[:, 1]
        return RiskSets(stratum, time, self.cells[:, 2 : 2 + arms], self.cells[:, 2 + arms :])

    @property
    def last_case(self) -> int | None:
        return int(self.cells[:, 1].max()) if len(self.cells) else None

    def rows_of(self, stratum: str) -> slice:
        if stratum not in self.strata:
            return slice(0, 0)
        number = self.strata.index(stratum)
        first, end = np.searchsorted(self.cells[:, 0], (number, number + 1))
        return slice(int(first), int(end))

    def row_at(self, stratum: str, time: int) -> int | None:
        rows = self.rows_of(stratum)
        row = rows.start + int(np.searchsorted(self.cells[rows, 1], time))
        return row if row < rows.stop and self.cells[row, 1] == time else None

    def span_before(self, row: int) -> tuple[str, int, int]:
        """(stratum, the time of its previous row, this row's time)."""
        stratum, time = self.cells[row, :2].tolist()
        follows = row > 0 and self.cells[row - 1, 0] == stratum
        return self.strata[stratum], int(self.cells[row - 1, 1]) if follows else DAWN, time


def has_cohort_tables(design: Design) -> bool:
    """Only the daily look needs them; the analysis counts its own."""
    return bool(design.cohort_days and design.stopping)


def read_tables(
    connection: Connection, trial: Trial, cohorts: Iterable[int] | None = None
) -> dict[int, RiskTable]:
    """The tables of these cohorts, empty where none is stored; or else all that there are."""
    wanted = None if cohorts is None else list(cohorts)
    stored, arms = read_risk_tables(connection, trial.trial, wanted), len(trial.design.arms)
    numbers = sorted({EVERYONE, *stored}) if wanted is None else wanted
    return {cohort: RiskTable.unpack(stored.get(cohort), arms) for cohort in numbers}


def write_tables(connection: Connection, trial: Trial, tables: dict[int, RiskTable]) -> None:
    write_risk_tables(connection, trial.trial, {at: table.pack() for at, table in tables.items()})
    if EVERYONE in tables:
        trial.last_case = tables[EVERYONE].last_case


def pooled_table(connection: Connection, trial: Trial) -> RiskTable:
    return read_tables(connection, trial, [EVERYONE])[EVERYONE]


def judging_sets(connection: Connection, trial: Trial) -> RiskSets:
    """What the stopping rules are judged on. Strata of different cohorts may share a number."""
    if not has_cohort_tables(trial.design):
        return pooled_table(connection, trial).sets
    tables = read_tables(connection, trial)
    everyone = tables.pop(EVERYONE)
    cells = np.concatenate([everyone.cells[:0], *(table.cells for table in tables.values())])
    return RiskTable([], everyone.loss, cells).sets
