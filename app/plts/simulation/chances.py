"""How often something happened in simulated trials, with an exact interval for its true chance."""

from dataclasses import dataclass
from typing import Self

from scipy.special import betaincinv

from plts.stats.arrays import Bools

# The chance that an interval misses, half on each side.
MISS = 0.05


@dataclass(frozen=True)
class Chance:
    """Something that happened in `count` of `trials`."""

    count: int
    trials: int

    @classmethod
    def of(cls, happened: Bools) -> Self:
        """From whether it happened in each trial."""
        return cls(int(happened.sum()), len(happened))

    @classmethod
    def from_percent(cls, percent: float, trials: int) -> Self:
        """From a summary's figure."""
        return cls(round(percent * trials / 100), trials)

    @property
    def percent(self) -> float:
        """The share of the trials in which it happened."""
        return 100 * self.count / self.trials

    def interval(self, miss: float = MISS) -> tuple[float, float]:
        """Clopper and Pearson's interval, in percent. It has width even if the count is 0."""
        count, others = self.count, self.trials - self.count
        lower = betaincinv(count, others + 1, miss / 2) if count else 0.0
        upper = betaincinv(count + 1, others, 1 - miss / 2) if others else 1.0
        return 100 * float(lower), 100 * float(upper)

    def __str__(self) -> str:
        lower, upper = self.interval()
        return f"{self.percent:.1f}% ({lower:.1f} to {upper:.1f})"
