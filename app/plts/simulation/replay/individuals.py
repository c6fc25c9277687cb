"""The people of a replayed trial, one by one: where they are, and what will happen to them."""

import numpy as np

from plts.design import Design
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.outcome_sampler import Groups, OutcomeSampler
from plts.stats.allocation import caps
from plts.stats.arrays import Bools, Ints
from plts.stats.risk_sets import NEVER


class Individuals:
    """Arrays over everyone who will ever arrive; a person is an index."""

    def __init__(self, ground_truth: GroundTruth, design: Design, rng: np.random.Generator) -> None:
        self._ground_truth, self._followed_for = ground_truth, ground_truth.followed_for(design)
        self._sampler = OutcomeSampler(ground_truth, self._followed_for, rng)
        days = range(ground_truth.days)
        self._arrivals = np.concatenate([ground_truth.draw_arrivals(day, 1, rng) for day in days])
        batches = self._arrivals.ravel()
        self._first = (np.cumsum(batches) - batches).reshape(self._arrivals.shape)
        batch = np.repeat(np.arange(len(batches)), batches)
        self._first_day, self.site = np.divmod(batch, len(ground_truth.sites))
        self.arm = np.full(len(self.site), -1)
        self._given_on = np.full(len(self.site), -1)  # the day on which they got that arm
        self.crossed = np.zeros(len(self.site), dtype=bool)
        self.sent_again = np.zeros(len(self.site), dtype=bool)  # whether or not they then crossed
        self.ill_on = np.full(len(self.site), NEVER)
        self.known_on = np.full(len(self.site), NEVER)  # of the infection, or the withdrawal
        self._offered = np.zeros((len(self.site), len(ground_truth.theta)), dtype=bool)  # at first
        self._caps = np.array(caps(design))
        self.recruited = 0
        self.allocated = np.zeros(len(ground_truth.theta), dtype=np.int64)

    def arriving(self, day: int, site: int) -> Ints:
        """Those who arrive at a site on a day."""
        people: Ints = self._first[day, site] + np.arange(self._arrivals[day, site])
        return people

    def vaccinate(self, people: Ints, arms: Ints, day: int, available: Bools) -> None:
        """Put people in the arms that the service gave them, and draw their futures afresh.

        People come all for the first time or all for the second. One who keeps an arm gets no dose.
        `available` [K] is what was on offer to the first of them.
        """
        former = self.arm[people]
        self.sent_again[people] = again = former >= 0
        if not again.any():
            self.recruited += len(people)
            given = arms[:, None] == np.arange(len(available))
            earlier = self.allocated + given.cumsum(axis=0) - given
            self._offered[people] = available & (earlier < self._caps)
        people, arms, former = (values[arms != former] for values in (people, arms, former))
        self.crossed[people], self.arm[people] = former >= 0, arms
        self._given_on[people] = day
        np.add.at(self.allocated, arms, 1)
        site, first_day, alone = self.site[people], self._first_day[people], np.ones_like(people)
        groups = Groups(site, arms, first_day, alone, former if again.any() else None)
        ill, leaving = self._sampler.draw(day, groups)
        self.ill_on[people] = self.known_on[people] = NEVER
        self.ill_on[people[ill.group]], self.known_on[people[ill.group]] = ill.ill_on, ill.known_on
        self.known_on[people[leaving.group]] = leaving.leave_on

    def note_closed(self, day: int, arms: Bools) -> None:
        """The day's look closed `arms` [K], so no one was offered them that day after all."""
        self._offered[self._first_day == day] &= ~arms

    def free_to_cross(self, day: int, site: int, arms: Bools) -> Ints:
        """A site's people who could have got one of `arms` [K], are well and were never sent."""
        well = (self.arm >= 0) & (self.ill_on > day) & (self.known_on > day)
        due = self._offered[:, arms].any(axis=1) & (self._first_day + self._followed_for > day)
        return np.flatnonzero(well & due & (self.site == site) & ~self.sent_again)

    def due_a_dose(self, day: int, site: int, dose_day: int) -> Ints:
        """A site's people who got their arm `dose_day` days ago and, for all it knows, are well."""
        followed = (self.known_on > day) & (self._first_day + self._followed_for > day)
        due = (self.arm >= 0) & (self._given_on + dose_day == day)
        return np.flatnonzero(followed & due & (self.site == site))

    def reports_due(self, day: int, site: int) -> tuple[Ints, Ints]:
        """The infected and the withdrawn whom a site reports on a day; on the last, all left."""
        due = self.known_on >= day if day == self._ground_truth.days else self.known_on == day
        people = np.flatnonzero(due & (self.known_on != NEVER) & (self.site == site))
        ill = self.ill_on[people] != NEVER
        return people[ill], people[~ill]
