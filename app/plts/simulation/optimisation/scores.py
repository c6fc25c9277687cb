"""How a design did in its simulated trials, and whether that meets the floors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from plts.errors import InvalidInput
from plts.simulation.arguments import check_whole
from plts.simulation.results import DesignResult, mean_of, percent_of
from plts.simulation.scenarios.scenario import MAX_DAYS
from plts.stats.arrays import Bools, Floats, Ints

Floor = Literal["power", "bip", "by_day"]


@dataclass(frozen=True)
class Floors:
    """What a design must reach in every scenario. `by_day` bounds the median day of proof."""

    power: float = 0.9
    bip: float | None = None
    by_day: int | None = None

    def __post_init__(self) -> None:
        for name, chance in (("power", self.power), ("bip", self.bip)):
            if chance is not None and not 0 < chance < 1:
                raise InvalidInput(
                    f"{name} must be a fraction such as 0.9, not {chance:g}.", field=name
                )
        if self.by_day is not None:
            check_whole("by-day", self.by_day, 1, MAX_DAYS)


@dataclass(frozen=True)
class Sample:
    """One design's R trials in one scenario."""

    infections: Ints
    picked_best: Bools
    false_efficacy: Bools
    proven_on: Floats | None  # inf for no true proof; None where no vaccine is above the margin

    @classmethod
    def of(cls, result: DesignResult, *, provable: bool) -> Self:
        """What the search keeps of a simulation."""
        proven_on = result.proven_on if provable else None
        return cls(result.infections, result.picked_best, result.false_efficacy, proven_on)

    def against(self, floors: Floors) -> Iterator[tuple[Floor, Bools, float]]:
        """Each floor that applies, with the trials that succeeded and the share that must."""
        if floors.bip is not None:
            yield "bip", self.picked_best, floors.bip
        if self.proven_on is not None:
            proven = np.isfinite(self.proven_on)
            yield "power", proven, floors.power
            if floors.by_day is not None:
                days = self.proven_on[proven] if proven.any() else self.proven_on
                yield "by_day", days <= floors.by_day, 0.5

    def is_late(self, floors: Floors) -> bool:
        """Whether the median day of proof is after `by_day`, or there is none."""
        day = self.summary()["proof_day"]
        return day is None or day > floors.by_day

    def summary(self) -> dict[str, Any]:
        """The figures with their standard errors. Chances are in percent."""
        proven_on = np.empty(0) if self.proven_on is None else self.proven_on
        return {
            **mean_of("infections", self.infections),
            **percent_of("power", np.isfinite(proven_on)),
            **percent_of("bip", self.picked_best),
            **_proof_day(proven_on[np.isfinite(proven_on)]),
            **percent_of("false_efficacy", self.false_efficacy),
        }


def _proof_day(days: Floats) -> dict[str, float | None]:
    """The median, and its error from the quantiles that lie two errors to either side."""
    if not len(days):
        return {"proof_day": None, "proof_day_se": None}
    reach = min(1 / math.sqrt(len(days)), 0.5)
    low, median, high = np.quantile(days, [0.5 - reach, 0.5, 0.5 + reach])
    error = float(high - low) / 4 if len(days) > 1 else None
    return {"proof_day": float(median), "proof_day_se": error}


@dataclass(frozen=True)
class Score:
    """One design's trials in every scenario, by the scenario's name."""

    samples: dict[str, Sample]

    @property
    def infections(self) -> Floats:
        """[R]: the mean over the scenarios.

        They share a seed, so an error must come from these means, and not from each scenario's.
        """
        return np.asarray(np.mean([one.infections for one in self.samples.values()], axis=0))

    def misses(self, floors: Floors) -> list[tuple[str, Floor]]:
        """The floors that these trials fell short of, each with its scenario."""
        return [
            (scenario, floor)
            for scenario, sample in self.samples.items()
            for floor, succeeded, wanted in sample.against(floors)
            if (sample.is_late(floors) if floor == "by_day" else succeeded.mean() < wanted)
        ]

    def shortfall(self, floors: Floors, caution: float, confirmed_on: int) -> float:
        """How far it is, in all, from clearing every floor by `caution` standard errors.

        The error is that of the gap between these trials and a confirmation of `confirmed_on`.
        """
        total = 0.0
        for sample in self.samples.values():
            for _, succeeded, wanted in sample.against(floors):
                error = math.sqrt(wanted * (1 - wanted) * (1 / len(succeeded) + 1 / confirmed_on))
                total += max(min(wanted + caution * error, 1) - float(succeeded.mean()), 0)
        return total

    def saving(self, other: "Score") -> tuple[float, float]:
        """How many fewer infections it has than another on the same seed, and the error."""
        gaps = other.infections - self.infections
        return float(gaps.mean()), float(gaps.std(ddof=1)) / math.sqrt(len(gaps))

    def summary(self, floors: Floors) -> dict[str, Any]:
        """The pooled infections, the verdict on the floors and each scenario's figures."""
        misses = self.misses(floors)
        return {
            **mean_of("infections", self.infections),
            "meets_floors": not misses,
            "scenarios": {
                name: sample.summary() | {"misses": [floor for at, floor in misses if at == name]}
                for name, sample in self.samples.items()
            },
        }
