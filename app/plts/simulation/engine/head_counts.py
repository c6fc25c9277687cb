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

_UNCOUNTED = -1  # in place of a row, for an infection in the onset wait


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
        self._onset = design.onset_days
        self._follow_up = min(design.follow_up_days or ground_truth.days, ground_truth.days)
        self._sampler = OutcomeSampler(ground_truth, ground_truth.followed_for(design), rng)
        self._entries, self._endings = EventQueue(1), EventQueue(1)
        self._withdrawals, self._infections, self._reports = (
            EventQueue(2),
            EventQueue(3),
            EventQueue(5),
        )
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
        for queue, entering in ((self._entries, True), (self._endings, False)):
            (groups,) = queue.take(self.day)
            if len(groups):
                self.group_table["at_risk"][groups] = entering
                people = self.group_table.get("listed", groups)
                self._observed.move(
                    self.group_table.positions(groups), people if entering else -people
                )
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

        They are at risk in the model after the onset wait, up to and including `last_day`.
        """
        entry = self.day + self._onset
        entering = last_day > entry
        groups, last_day = groups[entering], last_day[entering]
        if entry < self._days:
            self._entries.schedule_on(entry, groups)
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
        counted = group_table["at_risk"][groups]
        rows = np.full((2, len(groups)), _UNCOUNTED)
        rows[:, counted] = self._observed.open_rows(
            self.day, group_table.positions(groups[counted])
        )
        self._reports.schedule(known_on, groups, np.full(len(groups), self.day), probability, *rows)

    def _report(self, reports: Ints) -> None:
        group_table, groups, ill_on = self.group_table, reports[0], reports[1]
        if not len(groups):
            return
        self._unlist(groups, np.ones_like(groups))
        cases = reports.compress(reports[3] != _UNCOUNTED, axis=1)
        self._observed.count(group_table.positions(cases[0]), cases[3:], cases[2].view(np.float64))
        if (ill_on < self.day).any():
            after = np.maximum(ill_on, group_table.get("day", groups) + self._onset)
            until = np.minimum(self.day, group_table.get("first_day", groups) + self._follow_up)
            self._observed.remove_from_risk_sets(group_table.positions(groups), after, until)

    def _unlist(self, groups: Ints, people: Ints) -> None:
        if len(groups):
            self.group_table.subtract("listed", groups, people)
            at_risk = self.group_table["at_risk"][groups]
            self._observed.move(self.group_table.positions(groups[at_risk]), -people[at_risk])
