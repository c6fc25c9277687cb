"""The designs that the search may try: each is a point of the unit cube, one side to a setting."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from scipy.special import ndtri

from plts.design import RECOMMENDED, Design
from plts.simulation.optimisation.protocol import Fields, Protocol
from plts.stats.arrays import Floats

Family = Literal["ordinary", "drop_losers", "adaptive"]
FAMILIES: tuple[Family, ...] = ("ordinary", "drop_losers", "adaptive")

_MOST_PLANNED_CASES = 50_000
# Each setting's values are in order, so that near points are like designs. None leaves it out.
_PLAN_MULTIPLES = (0.7, 0.85, 1, 1.15, 1.3, 1.5, 1.75, 2, 2.5, 3, 4)
_SPENDING = (0.5, "pocock", 1.5, "obrien_fleming")
# Under a tenth, the service warns that the control may starve.
_CONTROL_SHARES = (0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)
_UNLIKELY_BEST = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
_POLICIES = (
    {"policy": "dew", "eta": 0.2},
    *[{"policy": "plts"}] * 4,
    {"policy": "ttplts", "beta": 0.75},
    {"policy": "ttplts", "beta": 0.5},
)
_POWERS = (0.5, 0.75, None, 1.5, 2, 3)
_LEAST_PROBABILITIES = (None, None, None, 0.01, 0.02, 0.04)
_BURN_IN_SHARES = (0, 0, 0, 0.05, 0.1, 0.2)


@dataclass(frozen=True)
class Space:
    """One family of designs. A value that is listed twice is tried twice as often."""

    protocol: Protocol
    family: Family
    values: dict[str, tuple[Any, ...]]

    @classmethod
    def of(cls, protocol: Protocol, family: Family, power: float) -> Self:
        """The family's settings, with plans around the size that `power` needs."""
        first, needed = protocol.scenarios[0], cases_needed(protocol, power)
        values: dict[str, tuple[Any, ...]] = {
            "planned_cases": tuple(plan_of(multiple * needed) for multiple in _PLAN_MULTIPLES),
            "spending": _SPENDING,
            "control_share": _CONTROL_SHARES,
        }
        if family == "adaptive":
            people = min(first.participants, protocol.fixed.get("max_participants", math.inf))
            values |= {
                "unlikely_best": (None, None, None, *_UNLIKELY_BEST[:-1]),
                "policy": _POLICIES,
                "power": _POWERS,
                "min_probability": _LEAST_PROBABILITIES,
                "burn_in": tuple(_rounded(share * people) or None for share in _BURN_IN_SHARES),
            }
        else:
            shares = sorted([None, *_CONTROL_SHARES], key=lambda one: one or 1 / len(first.arms))
            values["control_share"] = tuple(shares)
        if family == "drop_losers":
            values["unlikely_best"] = _UNLIKELY_BEST
        return cls(protocol, family, values)

    @property
    def standard(self) -> Fields:
        """The family's untuned design."""
        return self.protocol.standard("recommended" if self.family == "adaptive" else self.family)

    @property
    def centre(self) -> Floats:
        """The point of the untuned design, but with a plan of a size that suits the scenarios."""
        chosen = self.standard | self.standard["stopping"]
        chosen |= {"policy": {"policy": chosen["policy"]}}
        chosen |= {"planned_cases": self.values["planned_cases"][len(_PLAN_MULTIPLES) // 2]}
        return np.array(
            [
                (np.mean([at for at, one in enumerate(values) if one == chosen.get(key)]) + 0.5)
                / len(values)
                for key, values in self.values.items()
            ]
        )

    def design(self, point: Floats) -> Fields:
        """The design at a point."""
        chosen = {
            key: values[min(int(place * len(values)), len(values) - 1)]
            for place, (key, values) in zip(point, self.values.items(), strict=True)
        }
        policy = chosen.pop("policy", {"policy": "rct"})
        if self.family == "adaptive" and all(len(one.arms) == 2 for one in self.protocol.scenarios):
            # With one vaccine, a fixed share for the control would leave nothing to adapt.
            chosen["min_probability"] = chosen.pop("control_share")
        chosen = {key: value for key, value in chosen.items() if value is not None}
        rules = ("planned_cases", "spending", "unlikely_best")
        stopping = {key: chosen.pop(key) for key in rules if key in chosen}
        prior = {"prior_sd": RECOMMENDED["prior_sd"]}
        return self.protocol.complete(policy | prior | chosen | {"stopping": stopping})


def cases_needed(protocol: Protocol, power: float) -> float:
    """The cases that one look needs to prove the best vaccine of the hardest scenario.

    It is the normal approximation with equal arms, and only sets the scale of the search.
    """
    needed = []
    scenarios = protocol.scenarios_with(protocol.standard("recommended"))
    for scenario, theta in zip(scenarios, protocol.best_theta, strict=True):
        if theta is not None:
            design: Design = scenario.design(protocol.source)
            ratios = np.array([1 - protocol.margin, math.exp(-theta)])
            share = ratios / (1 + ratios)  # the vaccine's, of the cases
            z = ndtri([1 - design.alpha / 2 / (design.planned_arms - 1), max(power, 0.5)])
            needed.append((z @ np.sqrt(share * (1 - share)) / (share[0] - share[1])) ** 2)
    return float(max(needed))


def plan_of(cases: float) -> int:
    """A round number of planned cases that a design accepts."""
    return min(max(_rounded(cases), 1), _MOST_PLANNED_CASES)


def _rounded(number: float) -> int:
    return round(float(f"{number:.2g}"))
