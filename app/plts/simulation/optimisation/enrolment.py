"""The enrolment at which a design that misses the floors would meet them."""

import math
from dataclasses import dataclass, replace
from typing import Any

from plts.simulation.chunks import MAX_INFECTIONS
from plts.simulation.optimisation.protocol import Fields, Protocol
from plts.simulation.optimisation.scorer import Scorer
from plts.simulation.optimisation.scores import Floors, Score
from plts.simulation.optimisation.space import cases_needed, plan_of
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import MAX_PARTICIPANTS

# Steps of about 11%, up to 16 times. Three pairs of probes settle which of them is enough.
_FACTORS = tuple(16 ** (step / 26) for step in range(1, 27))
_PROBES = 6
# Several looks need more cases than one.
_AMPLE_PLAN = 1.5


@dataclass(frozen=True)
class Enrolment:
    """A larger trial, and how it did on a fresh seed. Without a `score`, even this is too few."""

    factor: float
    participants: dict[str, int]
    design: Fields
    score: Score | None

    def summary(self, floors: Floors) -> dict[str, Any]:
        """The JSON's `enrolment`."""
        figures = self.score.summary(floors) if self.score else {"meets_floors": False}
        size = {"factor": self.factor, "participants": self.participants}
        return {"found": self.score is not None, **size, "design": self.design, **figures}


def enrolment_needed(
    protocol: Protocol, fields: Fields, floors: Floors, scorer: Scorer, replicates: int
) -> Enrolment:
    """Scale every scenario's enrolment by one factor, over the same days, until the floors hold."""
    # However many enrol, a plan of too few cases has too little power.
    ample = plan_of(_AMPLE_PLAN * cases_needed(protocol, floors.power))
    if fields["stopping"]["planned_cases"] < ample:
        fields = protocol.with_plan(fields, ample)
    factors = [factor for factor in _FACTORS if _can_be_simulated(protocol, factor)]
    probing = max(replicates // 4, 2)
    scorer.expect((_PROBES * probing + replicates) * len(protocol.scenarios))
    low, high = 0, len(factors)  # the first that is enough lies from `low` to `high`
    while low < high:
        probes = sorted({low + (high - low) // 3, low + 2 * (high - low) // 3})
        scores = scorer.score([_scaled(protocol, fields, factors[at]) for at in probes], probing)
        for at, score in zip(probes, scores, strict=True):
            if not score.shortfall(floors, 1, replicates):
                high = at
                break
            low = at + 1
    found = high < len(factors)
    factor = factors[high] if found else max(factors, default=1)
    larger, design = _scaled(protocol, fields, factor)
    return Enrolment(
        round(factor, 2),
        {scenario.name: scenario.participants for scenario in larger.scenarios},
        design,
        scorer.score([(larger, design)], replicates)[0] if found else None,
    )


def _can_be_simulated(protocol: Protocol, factor: float) -> bool:
    # Rounding up adds at most 1%.
    return all(
        1.01 * factor * GroundTruth(scenario).most_infections() < MAX_INFECTIONS
        and factor * scenario.participants < MAX_PARTICIPANTS
        for scenario in protocol.scenarios
    )


def _scaled(protocol: Protocol, fields: Fields, factor: float) -> tuple[Protocol, Fields]:
    """The scenarios with more arrivals, and the design with its limits raised to take them."""

    def grown(count: int) -> int:
        unit = 10 ** max(len(str(int(count * factor))) - 3, 0)
        return min(int(unit * math.ceil(count * factor / unit)), MAX_PARTICIPANTS)

    limits = {
        key: {arm: grown(cap) for arm, cap in limit.items()}
        if isinstance(limit, dict)
        else grown(limit)
        for key in ("max_participants", "arm_cap")
        if (limit := fields.get(key))
    }
    scenarios = tuple(
        one.revise(participants=grown(one.participants)) for one in protocol.scenarios
    )
    return replace(protocol, scenarios=scenarios), fields | limits
