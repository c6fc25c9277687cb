"""Iterated racing: many designs get a few trials; the best get more, beside new ones near them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from plts.errors import InvalidInput
from plts.simulation.engine.outcomes import join
from plts.simulation.optimisation.protocol import Fields
from plts.simulation.optimisation.scores import Floors, Score
from plts.simulation.optimisation.space import Space
from plts.stats.arrays import Floats

CAUTION = 2.0
"""The standard errors by which a design must clear each floor to be chosen.

The design with the fewest infections lies close to a floor, and was often lucky to pass it.
"""
_POINTS_DRAWN = 256


class Round(NamedTuple):
    """One round of a family's race."""

    kept: int  # designs from earlier rounds
    new: int
    radius: float  # how far a new design may lie from a kept one, on each side of the unit cube
    effort: float  # each design's trials, as a share of the confirmation's

    def replicates(self, confirmed_on: int) -> int:
        """The trials that each design gets."""
        return max(round(self.effort * confirmed_on), 2)


ROUNDS = (
    Round(kept=0, new=15, radius=1, effort=0.05),
    Round(kept=3, new=5, radius=0.25, effort=0.1),
    Round(kept=3, new=2, radius=0.15, effort=0.25),
    Round(kept=2, new=0, radius=0, effort=0.5),
)


@dataclass(eq=False)
class Candidate:
    """A design in the race, with its score in each round that it ran."""

    fields: Fields
    point: Floats
    scores: list[Score] = field(default_factory=list)

    @property
    def score(self) -> Score:
        """All its trials so far."""
        return join(self.scores)


def best_of(
    candidates: Sequence[Candidate], floors: Floors, confirmed_on: int, caution: float = CAUTION
) -> Candidate:
    """The fewest infections among those that clear the floors, or else the nearest to them."""

    def rank(candidate: Candidate) -> tuple[float, float]:
        score = candidate.score
        return score.shortfall(floors, caution, confirmed_on), float(score.infections.mean())

    return min(candidates, key=rank)


class Race:
    """The race within one family. Its caller simulates the entrants of each round."""

    def __init__(
        self, space: Space, floors: Floors, confirmed_on: int, rng: np.random.Generator
    ) -> None:
        self.space, self._floors, self._confirmed_on = space, floors, confirmed_on
        self._sobol = qmc.Sobol(len(space.values), seed=rng)
        self.standard = Candidate(space.standard, space.centre)
        self.tried = [self.standard]
        self._entrants: list[Candidate] = []

    def next_round(self, stage: Round) -> list[Candidate]:
        """The designs to simulate: the leaders so far, and new ones."""
        if self._entrants:
            leaders = self._leaders(stage.kept)
            self._entrants = leaders + self._newcomers(self._near(leaders, stage.radius), stage.new)
        else:
            points = np.vstack([self.space.centre, self._sobol.random(_POINTS_DRAWN)])
            self._entrants = [self.standard, *self._newcomers(points, stage.new - 1)]
        return self._entrants

    def winner(self) -> Candidate:
        """The best of the last round."""
        return best_of(self._entrants, self._floors, self._confirmed_on)

    def _leaders(self, count: int) -> list[Candidate]:
        """The best by ever less caution: first a safe design, then bolder ones that may pass."""
        left, leaders = list(self._entrants), []
        for caution in np.linspace(CAUTION, 0, 3)[: min(count, len(left))]:
            leaders.append(best_of(left, self._floors, self._confirmed_on, caution))
            left.remove(leaders[-1])
        return leaders

    def _near(self, leaders: list[Candidate], radius: float) -> Floats:
        """Quasi-random points around each leader in turn."""
        steps = radius * (2 * self._sobol.random(_POINTS_DRAWN) - 1)
        centres = np.resize([leader.point for leader in leaders], steps.shape)
        return np.asarray(np.clip(centres + steps, 0, 1))

    def _newcomers(self, points: Floats, count: int) -> list[Candidate]:
        """The first designs among the points that are valid and not yet tried."""
        known = len(self.tried)
        for point in points:
            if len(self.tried) == known + count:
                break
            fields = self.space.design(point)
            if all(fields != one.fields for one in self.tried) and self._is_valid(fields):
                self.tried.append(Candidate(fields, point))
        return self.tried[known:]

    def _is_valid(self, fields: Fields) -> bool:
        """False where, say, the control's share leaves no room for the protocol's start-up."""
        try:
            self.space.protocol.scenarios_with(fields)
        except InvalidInput:
            return False
        return True
