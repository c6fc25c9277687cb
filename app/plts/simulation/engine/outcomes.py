"""What is kept of simulated trials: a few numbers for each replicate, and mean daily curves."""

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, TypeVar

import numpy as np

from plts.design import Rule
from plts.stats.arrays import Bools, Floats, Ints

NOT_MET = -1
"""In place of a day: the rule was never met, or the arm never closed."""

Part = TypeVar("Part")


@dataclass(frozen=True)
class CoverageMisses:
    """Whether an interval left out the truth at any daily look."""

    sequence: Bools  # [R, K]: the arm's confidence sequence against the control
    any_sequence: Bools  # [R]: that of any pair of arms
    wald: Bools  # [R, K]


@dataclass(frozen=True)
class Outcomes:
    """One row for each replicate. Estimates are from the last fit, with every report in."""

    participants: Ints  # [R, K], by first allocation
    crossovers: Ints  # [R, K], by the arm crossed to
    infections: Ints  # [R, K], all of them, by the arm at the time
    pick: Ints  # [R], the arm recommended at the end
    theta: Floats  # [R, K]
    se: Floats  # [R, K]
    theta_at_proof: Floats  # [R, K], from all reports on the day of first meeting efficacy, or NaN
    se_at_proof: Floats  # [R, K]
    covered: Bools  # [R, K]: the last Wald interval holds the truth
    converged: Bools  # [R]
    closed_on: Ints  # [R, K], a day or NOT_MET
    met_on: dict[Rule, Ints]  # [R, K] for each rule that is set, a day or NOT_MET
    cases_at_harm: Ints  # [R, K], those reported in an arm when it first met `harm`, or 0
    misses: CoverageMisses | None  # with `daily_coverage` only

    @property
    def given(self) -> Ints:
        """[R, K]: the people who were given each arm, first or by crossing over."""
        return self.participants + self.crossovers


@dataclass(frozen=True)
class Curves:
    """Means over the replicates, for each day from 0."""

    participants: Floats  # [T, K], first allocations up to and including the day
    probability: Floats  # [T, K], over the day's arrivals; the day before's if there were none
    infections: Floats  # [T], up to the end of the 24 hours that follow the day's allocations


def join(parts: Sequence[Part]) -> Part:
    """Concatenate the arrays in like outcomes along their replicate axis."""
    first: Any = parts[0]
    if isinstance(first, np.ndarray):
        joined: Any = np.concatenate(list[Any](parts))
    elif isinstance(first, dict):
        joined = {key: join([part[key] for part in list[Any](parts)]) for key in first}
    elif is_dataclass(first):
        joined = type(parts[0])(**join([vars(part) for part in parts]))
    else:
        joined = first
    result: Part = joined
    return result
