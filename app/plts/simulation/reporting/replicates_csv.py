"""A table of every replicate, for a statistician's own analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plts.files.writing import Cell, csv_chunks
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.results import DesignResult, SimulationResult
from plts.simulation.stress.study import StressResult

_ROWS_AT_ONCE = 1000


def replicates_csv(result: SimulationResult | StressResult) -> Iterator[bytes]:
    """A row for each design and replicate, in each stress. A day that never came is empty."""
    tables: dict[tuple[str, ...], dict[str, NDArray[Any]]]
    if isinstance(result, StressResult):
        labels = ["stress", "design"]
        tables = {
            (run.condition.name, run.name): _columns(run.result)
            | {"false_claim": run.result.false_claim.astype(int)}
            for run in result.runs
        }
    else:
        labels = ["design"]
        tables = {(name,): _columns(design) for name, design in result.designs.items()}
    headings = list(dict.fromkeys(heading for table in tables.values() for heading in table))

    def rows() -> Iterator[list[Cell]]:
        for names, table in tables.items():
            for first in range(0, result.replicates, _ROWS_AT_ONCE):
                chosen = range(result.replicates)[first : first + _ROWS_AT_ONCE]
                columns = [_cells(heading, table.get(heading), chosen) for heading in headings]
                for replicate, *cells in zip(chosen, *columns, strict=True):
                    yield [*names, replicate + 1, *cells]

    return csv_chunks([*labels, "replicate", *headings], rows())


def _cells(heading: str, column: NDArray[Any] | None, chosen: range) -> list[Cell]:
    if column is None:
        return [None] * len(chosen)
    cells: list[Cell] = column[chosen.start : chosen.stop].tolist()
    if heading.partition(".")[0].endswith("_day"):
        return [None if cell == NOT_MET else cell for cell in cells]
    return cells


def _columns(result: DesignResult) -> dict[str, NDArray[Any]]:
    outcomes, arms = result.outcomes, result.design.arms
    by_arm: dict[str, NDArray[Any]] = {
        "participants": outcomes.participants,
        "crossovers": outcomes.crossovers,
        "infections": outcomes.infections,
        "theta": outcomes.theta,
        "se": outcomes.se,
        "closed_day": outcomes.closed_on,
        **{f"{rule}_day": days for rule, days in outcomes.met_on.items()},
    }
    return {
        "isr": result.regret,
        "pick": np.array(arms, dtype=object)[outcomes.pick],
        "policy_regret": result.policy_regret,
        "infections": result.infections,
        **{
            f"{name}.{arm}": values[:, column]
            for name, values in by_arm.items()
            for column, arm in enumerate(arms)
        },
    }
