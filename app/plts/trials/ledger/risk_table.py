"""The stored risk sets: one row for each stratum and time with a case.

So a refit reads a few kilobytes however many people are enrolled. One table holds everyone, and
steers allocation. The stopping rules have one for each cohort of each endpoint that they judge.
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
from plts.store.totals import (
    StoredRiskTable,
    delete_risk_tables,
    read_risk_tables,
    write_risk_tables,
)
from plts.trials.participant.endpoints import PRIMARY
from plts.trials.participant.spells import MODEL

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


def judged_endpoint(design: Design) -> int:
    """The number of the endpoint whose totals the analysis and the rules read."""
    return PRIMARY if design.primary else MODEL


def has_cohort_tables(design: Design, endpoint: int) -> bool:
    """Whether an endpoint's cohorts have tables. Only looks need them; the analysis counts its own.

    Without cohorts, a further endpoint's one cohort is everyone, and the model's table serves it.
    """
    if endpoint == MODEL:
        return bool(design.stopping and design.cohort_days and not design.primary)
    return design.stopping is not None


def read_tables(
    connection: Connection, trial: Trial, endpoint: int, cohorts: Iterable[int] | None = None
) -> dict[int, RiskTable]:
    """The tables of these cohorts, empty where none is stored; or else all that there are."""
    wanted = None if cohorts is None else list(cohorts)
    stored = read_risk_tables(connection, trial.trial, endpoint, wanted)
    numbers = sorted({EVERYONE, *stored}) if wanted is None else wanted
    return {one: RiskTable.unpack(stored.get(one), len(trial.design.arms)) for one in numbers}


def write_tables(
    connection: Connection, trial: Trial, endpoint: int, tables: dict[int, RiskTable]
) -> None:
    # Most cohorts never have a severe case, and each look would read their empty tables.
    empty = [one for one in tables if endpoint != MODEL and not len(tables[one].cells)]
    if empty:
        delete_risk_tables(connection, trial.trial, endpoint, empty)
    if packed := {one: tables[one].pack() for one in tables if one not in empty}:
        write_risk_tables(connection, trial.trial, endpoint, packed)
    if endpoint == MODEL and EVERYONE in tables:
        trial.last_case = tables[EVERYONE].last_case


def pooled_table(connection: Connection, trial: Trial) -> RiskTable:
    """The model's risk sets of everyone together, which steer allocation."""
    return read_tables(connection, trial, MODEL, [EVERYONE])[EVERYONE]


def judging_sets(connection: Connection, trial: Trial, endpoint: int | None = None) -> RiskSets:
    """What the stopping rules judge. Strata of different cohorts may share a number."""
    endpoint = judged_endpoint(trial.design) if endpoint is None else endpoint
    if not has_cohort_tables(trial.design, endpoint):
        return pooled_table(connection, trial).sets
    tables = read_tables(connection, trial, endpoint)
    everyone = tables[EVERYONE]
    if endpoint == MODEL:
        tables[EVERYONE] = RiskTable([], everyone.loss, everyone.cells[:0])
    cells = np.concatenate([table.cells for table in tables.values()])
    return RiskTable([], everyone.loss, cells).sets
