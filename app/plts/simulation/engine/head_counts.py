"""The participants of many replicates of one trial, as counts.

Only those who will fall ill or withdraw get an entry of their own. A day touches just the groups to
which something happens, so its cost does not grow with the number of strata.
"""

import numpy as np

from plts.design import Design
from plts.simulation.engine.allocator import Allocations
from plts.simulation.engine.diary import EventQueue
from plts.simulation.engine.knowledge import ObservedData
from plts.simulation.engine.roster import Roster
from plts.simulation.scenarios.fates import Groups, OutcomeSampler
from plts.simulation.scenarios.world import World
from plts.stats.arrays import Ints

_UNCOUNTED = -1  # in place of a row, for an infection in the onset wait


class HeadCounts:
    """Plays out what befalls the participants, and tells `knowledge` when the trial would hear."""

    def __init__(
        self, world: World, design: Design, knowledge: ObservedData, rng: np.random.Generator
    ) -> None:
        self._days, self._knowledge = world.days, knowledge
        self._onset = design.onset_days
        self._follow_up = min(design.follow_up_days or world.days, world.days)
        self._fates = OutcomeSampler(world, world.followed_for(design), rng)
        self._entries, self._endings = EventQueue(1), EventQueue(1)
        self._withdrawals, self._illnesses, self._reports = (
            EventQueue(2),
            EventQueue(3),
            EventQueue(5),
        )
        self.roster = Roster(len(knowledge.loss))
        self.infections = np.zeros(knowledge.loss.shape, dtype=np.int64)  # [R, K], counted or not
        self.daily_infections = np.zeros(world.days, dtype=np.int64)  # in all the replicates
        self.day = 0

    def add(self, made: Allocations, former: Ints | None = None) -> None:
        """Take in allocations, and draw their futures. Crossovers come from the groups `former`."""
        day, roster = self.day, self.roster
        cohort = self._knowledge.strata.for_claims(
            day, made.replicate, made.site, made.offer, crossover=former is not None
        )
        cell = np.flatnonzero(made.counts > 0)
        batch = cell // made.counts.shape[1]
        arm = cell - batch * made.counts.shape[1]
        site, people = made.site[batch], made.counts.take(cell)
        first_day, former_arm = np.full(len(arm), day), None
        if former is not None:
            first_day, former_arm = (
                roster.get(name, former[batch]) for name in ("first_day", "arm")
            )
        groups = roster.add(
            replicate=made.replicate[batch],
            site=site,
            arm=arm,
            first_day=first_day,
            day=day,
            offer=made.offer[batch],
            cohort=cohort[batch],
            well=people,
            listed=people,
        )
        self._schedule(groups, first_day + self._follow_up)
        ill, leaving = self._fates.draw(day, Groups(site, arm, first_day, people, former_arm))
        # A diary holds whole numbers, so the probability travels as its bits.
        probability = made.probabilities.take(cell[ill.group]).view(np.int64)
        self._illnesses.file(ill.ill_on, groups[ill.group], ill.known_on, probability)
        self._withdrawals.file(leaving.leave_on, groups[leaving.group], leaving.people)

    def release(self, groups: Ints) -> None:
        """The well people of these groups cross over, and what was drawn for them is void."""
        self._unlist(groups, self.roster.get("well", groups))
        self.roster["well"][groups], self.roster["crossed"][groups] = 0, True

    def advance(self) -> None:
        """Let 24 hours pass, and report what is due on the new day."""
        for diary, entering in ((self._entries, True), (self._endings, False)):
            (groups,) = diary.take(self.day)
            if len(groups):
                self.roster["at_risk"][groups] = entering
                people = self.roster.get("listed", groups)
                self._knowledge.move(self.roster.places(groups), people if entering else -people)
        self.day += 1
        self._fall_ill(*self._still_due(self._illnesses))
        groups, people = self._still_due(self._withdrawals)
        self.roster.subtract("well", groups, people)
        self._unlist(groups, people)
        self._report(self._reports.take(self.day))

    def report_the_rest(self) -> None:
        """At the end of the trial, every outstanding report arrives."""
        self._report(self._reports.take_before(np.inf))

    def _schedule(self, groups: Ints, last_day: Ints) -> None:
        """They are at risk in the model after the onset wait, up to and including `last_day`."""
        entry = self.day + self._onset
        entering = last_day > entry
        groups, last_day = groups[entering], last_day[entering]
        if entry < self._days:
            self._entries.file_under(entry, groups)
        ending = last_day < self._days
        self._endings.file(last_day[ending], groups[ending])

    def _still_due(self, diary: EventQueue) -> Ints:
        entries = diary.take(self.day)
        return entries.compress(~self.roster["crossed"][entries[0]], axis=1)

    def _fall_ill(self, groups: Ints, known_on: Ints, probability: Ints) -> None:
        roster = self.roster
        roster.subtract("well", groups, np.ones_like(groups))
        np.add.at(self.infections, (roster["replicate"][groups], roster["arm"][groups]), 1)
        self.daily_infections[self.day - 1] = len(groups)
        counted = roster["at_risk"][groups]
        rows = np.full((2, len(groups)), _UNCOUNTED)
        rows[:, counted] = self._knowledge.open_rows(self.day, roster.places(groups[counted]))
        self._reports.file(known_on, groups, np.full(len(groups), self.day), probability, *rows)

    def _report(self, reports: Ints) -> None:
        roster, groups, ill_on = self.roster, reports[0], reports[1]
        if not len(groups):
            return
        self._unlist(groups, np.ones_like(groups))
        cases = reports.compress(reports[3] != _UNCOUNTED, axis=1)
        self._knowledge.count(roster.places(cases[0]), cases[3:], cases[2].view(np.float64))
        if (ill_on < self.day).any():
            after = np.maximum(ill_on, roster.get("day", groups) + self._onset)
            until = np.minimum(self.day, roster.get("first_day", groups) + self._follow_up)
            self._knowledge.strike_out(roster.places(groups), after, until)

    def _unlist(self, groups: Ints, people: Ints) -> None:
        if len(groups):
            self.roster.subtract("listed", groups, people)
            at_risk = self.roster["at_risk"][groups]
            self._knowledge.move(self.roster.places(groups[at_risk]), -people[at_risk])
