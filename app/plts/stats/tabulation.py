"""Risk sets, and who has been in them how long, from the net entries and exits at each tick."""

from dataclasses import dataclass, fields, replace

import numpy as np

from plts.stats.arrays import Bools, Ints
from plts.stats.risk_sets import RiskSets


@dataclass(frozen=True)
class Changes:
    """N entries to and exits from the risk sets, in any order. One at t counts after t."""

    stratum: Ints
    time: Ints
    arm: Ints
    at_risk: Ints  # entries less exits
    entry_days: Ints  # the same, each times its day of allocation
    cases: Ints  # among the exits
    case_entry_days: Ints

    def select(self, kept: Bools) -> "Changes":
        return Changes(*(getattr(self, one.name)[kept] for one in fields(self)))

    def pooled(self) -> "Changes":
        return replace(self, stratum=np.zeros_like(self.stratum))


@dataclass(frozen=True)
class Spells:
    """N kinds of spell, each at risk when start < t <= stop, and shared by `count` people."""

    stratum: Ints
    arm: Ints
    start: Ints
    stop: Ints
    infected: Bools
    allocation_day: Ints
    count: Ints

    def select(self, kept: Bools) -> "Spells":
        return Spells(*(getattr(self, one.name)[kept] for one in fields(self)))

    def changes(self) -> Changes:
        moves = np.concatenate([self.count, -self.count])
        cases = np.concatenate([np.zeros_like(self.count), self.count * self.infected])
        stratum, arm, day = (
            np.tile(one, 2) for one in (self.stratum, self.arm, self.allocation_day)
        )
        times = np.concatenate([self.start, self.stop])
        return Changes(stratum, times, arm, moves, moves * day, cases, cases * day)


@dataclass(frozen=True)
class Tabulation:
    """Risk sets, with how long their people have been in the trial.

    The sums of the days of allocation, `[J, K]`, are over those at risk and over the cases.
    """

    sets: RiskSets
    entry_days: Ints
    case_entry_days: Ints


def tabulate(changes: Changes, arms: int) -> Tabulation:
    """One row for each stratum and time with a case."""
    # Ranks, unlike microseconds, can share one integer with the stratum without overflow.
    times, rank = np.unique(changes.time, return_inverse=True)
    width = max(len(times), 1)
    key = changes.stratum * width + rank
    ill = changes.cases != 0
    row_key, row = np.unique(key[ill], return_inverse=True)
    stratum = row_key // width

    def of_cases(values: Ints) -> Ints:
        sums = np.zeros((len(row_key), arms), np.int64)
        np.add.at(sums, (row, changes.arm[ill]), values[ill])
        return sums

    following = np.searchsorted(row_key, key, side="right")
    counted = np.append(stratum, -1)[following] == changes.stratum
    first = np.searchsorted(stratum, stratum)

    def of_all(values: Ints) -> Ints:
        sums = np.zeros((len(row_key) + 1, arms), np.int64)
        np.add.at(sums, (following[counted] + 1, changes.arm[counted]), values[counted])
        sums = sums.cumsum(axis=0)
        within_stratum: Ints = sums[1:] - sums[first]
        return within_stratum

    cases = of_cases(changes.cases)
    # A case and its retraction may stand as two changes.
    kept = cases.any(axis=1)
    sets = RiskSets(
        stratum[kept], times[row_key % width][kept], of_all(changes.at_risk)[kept], cases[kept]
    )
    return Tabulation(
        sets, of_all(changes.entry_days)[kept], of_cases(changes.case_entry_days)[kept]
    )


def numbers_at_risk(changes: Changes, times: Ints, arms: int) -> Ints:
    """`[T, K]` at these sorted times, over all strata."""
    steps = np.zeros((len(times) + 1, arms), np.int64)
    np.add.at(steps, (np.searchsorted(times, changes.time, "right"), changes.arm), changes.at_risk)
    return steps[:-1].cumsum(axis=0)
