"""What a search found. Every figure that it reports is from the confirmation."""

from dataclasses import dataclass
from typing import Any

from plts.design import Design
from plts.simulation.optimisation.enrolment import Enrolment
from plts.simulation.optimisation.protocol import Fields, Protocol
from plts.simulation.optimisation.scores import Floors, Score
from plts.simulation.optimisation.space import Family


@dataclass(frozen=True)
class Finalist:
    """A design, and its trials in the confirmation."""

    fields: Fields
    score: Score


@dataclass(frozen=True)
class Optimisation:
    """A finished search. `chosen` led before the confirmation, and `winner` after it."""

    protocol: Protocol
    floors: Floors
    replicates: int
    seed: int
    confirmation_seed: int
    version: str
    command: str
    tried: dict[Family, list[Score]]
    finalists: dict[str, Finalist]  # the recommended design, and the best of each family
    chosen: str
    winner: str
    enrolment: Enrolment | None  # where the winner misses a floor

    @property
    def meets_floors(self) -> bool:
        """Whether the winner met every floor in the confirmation."""
        return not self.finalists[self.winner].score.misses(self.floors)

    def design(self, name: str) -> Design:
        """A finalist as the first scenario runs it: with its arms, and its sites' stock."""
        first = self.protocol.scenarios_with(self.finalists[name].fields)[0]
        return first.design(self.protocol.source)

    def summary(self) -> dict[str, Any]:
        """The figures of `plts optimise --json`, with the winner first. Chances are in percent."""
        floors = self.floors
        names = sorted(
            self.finalists,
            key=lambda name: (name != self.winner, self.finalists[name].score.infections.mean()),
        )
        return {
            "design": self.finalists[self.winner].fields,
            "winner": self.winner,
            "meets_floors": self.meets_floors,
            "floors": {
                "power": round(100 * floors.power, 10),
                "bip": floors.bip and round(100 * floors.bip, 10),
                "by_day": floors.by_day,
            },
            "designs": {
                name: {
                    "design": self.finalists[name].fields,
                    **self.finalists[name].score.summary(floors),
                }
                for name in names
            },
            "enrolment": self.enrolment and self.enrolment.summary(floors),
            "scenarios": [scenario.name for scenario in self.protocol.scenarios],
            "designs_tried": {family: len(scores) for family, scores in self.tried.items()},
            "replicates": self.replicates,
            "seed": self.seed,
            "confirmation_seed": self.confirmation_seed,
            "version": self.version,
            "command": self.command,
        }
