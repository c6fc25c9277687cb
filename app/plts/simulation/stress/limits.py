"""Whether simulated trials show that a design keeps its false claims within a limit."""

import math
from dataclasses import dataclass
from typing import Literal

from plts.simulation.chances import MISS, Chance

Verdict = Literal["within", "above", "unsettled"]


@dataclass(frozen=True)
class Limit:
    """One kind of false claim in one run: how often it was made, and the percentage allowed."""

    kind: str
    made: Chance
    allowed: float
    family_size: int  # the limits that the whole study checks

    @property
    def verdict(self) -> Verdict:
        """What the exact interval shows.

        One breach condemns a design, so the interval for that is widened for the number of limits
        checked. A pass needs every limit to be kept, and so needs no widening.
        """
        if self.made.interval()[1] <= self.allowed:
            return "within"
        return (
            "above"
            if self.made.interval(MISS / self.family_size)[0] > self.allowed
            else "unsettled"
        )

    @property
    def least_trials(self) -> int:
        """With fewer trials, not even a count of 0 is shown to be within the limit."""
        return math.ceil(math.log(MISS / 2) / math.log1p(-self.allowed / 100))


def overall(limits: list[Limit]) -> Verdict:
    """Above if any one is, and within only if all are."""
    verdicts = {limit.verdict for limit in limits}
    if "above" in verdicts:
        return "above"
    return "unsettled" if "unsettled" in verdicts else "within"


def worst(limits: list[Limit]) -> Limit:
    """The clearest breach; or with none, the limit that may be passed by the most."""
    if breaches := [limit for limit in limits if limit.verdict == "above"]:
        return max(breaches, key=lambda limit: limit.made.interval()[0] / limit.allowed)
    return max(limits, key=lambda limit: limit.made.interval()[1] / limit.allowed)
