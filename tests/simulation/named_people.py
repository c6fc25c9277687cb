"""Gives names to the people whom one simulated trial holds as counts, so that tests follow them.

A `registry` stands for whatever keeps their records. It draws the arms, since the service lets no
caller choose a randomised one. All else is the simulator's own: it draws infections, withdrawals
and delays, keeps its counts and closes arms.
"""

from dataclasses import dataclass, field

import numpy as np

from plts.simulation.engine import head_counts, trials
from plts.simulation.engine.allocator import Allocator
from plts.simulation.engine.head_counts import HeadCounts
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.outcome_sampler import OutcomeSampler
from plts.stats.risk_sets import NEVER


@dataclass(eq=False)
class Person:
    id: str
    site: int
    spells: list = field(default_factory=list)  # each allocation's day, arm and arms on offer
    group: int = -1
    ill_on: int = NEVER
    known_on: int = NEVER  # of the infection, or the withdrawal

    @property
    def arm(self):
        return self.spells[-1][1]


class NamedTrial:
    def __init__(self, scenario, design, registry, monkeypatch):
        self.people, self.day = [], 0
        self._registry, self._crossing, self._groups, self._numbered = registry, [], [], 0
        named = self

        class NamedAllocator(Allocator):
            def draw(self, turn, probabilities, room):
                people = turn.people.copy()
                if room is not None:
                    people[0] = min([people[0], *room[0, probabilities[0] > 0]])
                return np.array(list(map(named._randomise, turn.site, people, probabilities)))

        class NamedSampler(OutcomeSampler):
            def draw(self, day, groups):
                drawn = super().draw(day, groups)
                named._deal(*drawn)
                return drawn

        class NamedHeadCounts(HeadCounts):
            def release(self, groups):
                well = [person for person in named.people if named.is_well(person)]
                named._crossing = [one for group in groups for one in well if one.group == group]
                assert len(named._crossing) == self.group_table["well"][groups].sum()
                super().release(groups)

            def advance(self):
                registry.end_day(named)
                super().advance()
                named.day = self.day
                registry.report(named, [one for one in named.people if one.known_on == self.day])

        monkeypatch.setattr(trials, "Allocator", NamedAllocator)
        monkeypatch.setattr(trials, "HeadCounts", NamedHeadCounts)
        monkeypatch.setattr(head_counts, "OutcomeSampler", NamedSampler)
        self.engine = trials.Trials(GroundTruth(scenario), design, 1, np.random.default_rng(6))

    def run(self):
        outcomes, _ = self.engine.run()
        self._registry.report(self, [p for p in self.people if self.day < p.known_on < NEVER])
        return outcomes

    def is_well(self, person):
        return min(person.ill_on, person.known_on) > self.day

    def _randomise(self, site, people, probabilities):
        if self._crossing:
            drawn, self._crossing = self._crossing[:people], self._crossing[people:]
        else:
            drawn = [Person(str(len(self.people) + number), site) for number in range(people)]
            self.people += drawn
        arms = self._registry.randomise(self, site, drawn, probabilities)
        for person, arm in zip(drawn, arms, strict=True):
            person.spells.append((self.day, arm, tuple(probabilities > 0)))
            person.ill_on = person.known_on = NEVER
        self._groups += [[p for p in drawn if p.arm == arm] for arm in sorted(set(arms))]
        return np.bincount(arms, minlength=len(probabilities))

    def _deal(self, ill, leaving):
        """Hand each group's outcomes out among its people."""
        groups, self._groups = self._groups, []
        for number, people in enumerate(groups, start=self._numbered):
            for person in people:
                person.group = number
        self._numbered += len(groups)
        for group, ill_on, known_on in zip(ill.group, ill.ill_on, ill.known_on, strict=True):
            person = groups[group].pop()
            person.ill_on, person.known_on = ill_on, known_on
        for group, day, people in zip(leaving.group, leaving.leave_on, leaving.people, strict=True):
            for _ in range(people):
                groups[group].pop().known_on = day
