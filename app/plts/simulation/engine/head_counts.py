"""The participants of many replicates of one trial, as counts.

Only those who will fall ill or withdraw get an entry of their own. A day touches just the groups to
which something happens, so its cost does not grow with the number of strata.
"""

import numpy as np

from plts.design import Design
from plts.simulation.engine.allocator import Allocations
from plts.simulation.engine.event_queue import EventQueue
from plts.simulation.engine.group_table import GroupTable
from plts.simulation.engine.observed_data import ObservedData
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.outcome_sampler import Groups, OutcomeSampler
from plts.stats.arrays import Ints


class HeadCounts:
    """Plays out the participants' outcomes, and tells `observed` when the trial would hear."""

    def __init__(
        self,
        ground_truth: GroundTruth,
        design: Design,
        observed: ObservedData,
        rng: np.random.Generator,
    ) -> None:
        self._days, self._observed = ground_truth.days, observed
        self._follow_up = min(design.follow_up_days or ground_truth.days, ground_truth.days)
        self._sampler = OutcomeSampler(ground_truth, ground_truth.followed_for(design), rng)
        self._entries = {wait: EventQueue(1) for wait in observed.waits}
        self._endings, self._withdrawals = EventQueue(1), EventQueue(2)
        self._infections, self._reports = EventQueue(3), EventQueue(3 + len(observed.waits))
        self.group_table = GroupTable(len(observed.loss))
        self.infections = np.zeros(observed.loss.shape, dtype=np.int64)  # [R, K], counted or not
        self.daily_infections = np.zeros(ground_truth.days, dtype=np.int64)  # in all the replicates
        self.day = 0

    def add(self, made: Allocations, former: Ints | None = None) -> None:
        """Take in allocations, and draw their futures. Crossovers come from the groups `former`."""
        day, group_table = self.day, self.group_table
        cohort = self._observed.strata.for_claims(
            day,
            made.replicate,
            made.site,
            made.offer,
            made.probabilities,
            crossover=former is not None,
        )
        cell = np.flatnonzero(made.counts > 0)
        batch = cell // made.counts.shape[1]
        arm = cell - batch * made.counts.shape[1]
        site, people = made.site[batch], made.counts.take(cell)
        first_day, former_arm = np.full(len(arm), day), None
        if former is not None:
            first_day, former_arm = (
                group_table.get(name, former[batch]) for name in ("first_day", "arm")
            )
        groups = group_table.add(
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
        ill, leaving = self._sampler.draw(day, Groups(site, arm, first_day, people, former_arm))
        # A queue holds whole numbers, so the probability travels as its bits.
        probability = made.probabilities.take(cell[ill.group]).view(np.int64)
        self._infections.schedule(ill.ill_on, groups[ill.group], ill.known_on, probability)
        self._withdrawals.schedule(leaving.leave_on, groups[leaving.group], leaving.people)

    def release(self, groups: Ints) -> None:
        """The well people of these groups cross over, and what was drawn for them is void."""
        self._unlist(groups, self.group_table.get("well", groups))
        self.group_table["well"][groups], self.group_table["crossed"][groups] = 0, True

    def advance(self) -> None:
        """Let 24 hours pass, and report what is due on the new day."""
        group_table = self.group_table
        for wait, queue in self._entries.items():
            (groups,) = queue.take(self.day)
            if len(groups):
                people = group_table.get("listed", groups)
                self._observed.enter(group_table.positions(groups), people, wait)
        (groups,) = self._endings.take(self.day)
        self._leave_risk_sets(groups, group_table.get("listed", groups))
        self.day += 1
        self._fall_ill(*self._still_due(self._infections))
        groups, people = self._still_due(self._withdrawals)
        self.group_table.subtract("well", groups, people)
        self._unlist(groups, people)
        self._report(self._reports.take(self.day))

    def report_the_rest(self) -> None:
        """At the end of the trial, every outstanding report arrives."""
        self._report(self._reports.take_before(np.inf))

    def _schedule(self, groups: Ints, last_day: Ints) -> None:
        """Schedule these groups' entry to the risk sets and their exit.

        They are at risk in each table after its wait, up to and including `last_day`.
        """
        for wait, queue in self._entries.items():
            if (entry := self.day + wait) < self._days:
                queue.schedule_on(entry, groups[last_day > entry])
        ending = last_day < self._days
        self._endings.schedule(last_day[ending], groups[ending])

    def _still_due(self, queue: EventQueue) -> Ints:
        entries = queue.take(self.day)
        return entries.compress(~self.group_table["crossed"][entries[0]], axis=1)

    def _fall_ill(self, groups: Ints, known_on: Ints, probability: Ints) -> None:
        group_table = self.group_table
        group_table.subtract("well", groups, np.ones_like(groups))
        np.add.at(
            self.infections, (group_table["replicate"][groups], group_table["arm"][groups]), 1
        )
        self.daily_infections[self.day - 1] = len(groups)
        age = self.day - group_table.get("day", groups)
        rows = self._observed.open_rows(self.day, group_table.positions(groups), age)
        self._reports.schedule(known_on, groups, np.full(len(groups), self.day), probability, *rows)

    def _report(self, reports: Ints) -> None:
        group_table, groups, ill_on = self.group_table, reports[0], reports[1]
        if not len(groups):
            return
        self._unlist(groups, np.ones_like(groups))
        ill, age = group_table.positions(groups), ill_on - group_table.get("day", groups)
        self._observed.count(ill, reports[3:], age, reports[2].view(np.float64))
        if (ill_on < self.day).any():
            until = np.minimum(self.day, group_table.get("first_day", groups) + self._follow_up)
            self._observed.remove_from_risk_sets(ill, ill_on, age, until)

    def _unlist(self, groups: Ints, people: Ints) -> None:
        if len(groups):
            self.group_table.subtract("listed", groups, people)
            followed = self.group_table.get("first_day", groups) + self._follow_up >= self.day
            self._leave_risk_sets(groups, people * followed)

    def _leave_risk_sets(self, groups: Ints, people: Ints) -> None:
        if len(groups):
            age = self.day - self.group_table.get("day", groups)
            self._observed.leave(self.group_table.positions(groups), people, age)
