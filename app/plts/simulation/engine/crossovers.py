"""Who crosses over once an arm has closed, and when."""

import numpy as np

from plts.design import Design
from plts.simulation.engine.allocator import Allocator, Queue, may_cross
from plts.simulation.engine.head_counts import HeadCounts
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.arrays import Bools, Ints
from plts.stats.stopping import barred_to_crossovers


def room_needed(design: Design, crossing: Ints) -> Ints:
    """The room that the open arms need before a site's people can cross over.

    In a blinded trial an arm must be left over, or those who keep theirs would be refused.
    """
    return crossing + design.blinded


class Crossovers:
    """Randomises the people of closed arms again.

    A site sends all its people at once, and waits until the open arms have room for them.

    In a blinded trial it cannot know who is on the closed arm. It sends everyone who could have
    been given it, and those who keep their arm have then had their one second code.
    """

    def __init__(
        self,
        ground_truth: GroundTruth,
        design: Design,
        head_counts: HeadCounts,
        allocator: Allocator,
    ) -> None:
        self._design, self._head_counts, self._allocator = design, head_counts, allocator
        self._may_cross, self._followed_for = may_cross(design), ground_truth.followed_for(design)
        # [R, S]: a bit for each closed arm whose people the site has sent.
        self._acted_on = np.zeros(
            (len(allocator.allocated), len(ground_truth.sites)), dtype=np.int64
        )

    def play(self, day: int, leavable: Bools, closed: Bools, proven: Bools) -> None:
        """Cross over all who can today. `leavable` [R, K] are closed by a rule, not for harm."""
        crossing_arms = self._may_cross & leavable
        bits = (crossing_arms << np.arange(len(self._may_cross))).sum(axis=1, keepdims=True)
        due = self._acted_on != bits
        if not due.any():
            return
        barred = barred_to_crossovers(self._design, closed, proven)
        due &= self._allocator.room(barred) > 0
        # The other replicates keep the probabilities that their arrivals will need.
        closed = np.where(due.any(axis=1, keepdims=True), barred, closed)
        groups = self._candidates(day, due, crossing_arms)
        group_table, sites = self._head_counts.group_table, np.arange(due.shape[1])
        replicate, site, people = (
            group_table.get(name, groups) for name in ("replicate", "site", "well")
        )
        crossing = np.zeros(due.shape, dtype=np.int64)
        np.add.at(crossing, (replicate, site), people)
        # Under caps, what one site takes is not there for the next.
        for turn in sites[due.any(axis=0), None] if self._design.arm_cap else [sites]:
            fits = room_needed(self._design, crossing) <= self._allocator.room(closed)
            going = due & fits & np.isin(sites, turn)
            self._acted_on = np.where(going, bits, self._acted_on)
            sent = going[replicate, site]
            self._head_counts.release(groups[sent])
            queue = Queue(replicate[sent], site[sent], people[sent])
            for made in self._allocator.allocate(queue, closed):
                self._head_counts.add(made, former=groups[sent][made.batch])

    def _candidates(self, day: int, due: Bools, crossing_arms: Bools) -> Ints:
        """The groups that would be randomised again, by replicate and site."""
        group_table = self._head_counts.group_table
        groups = group_table.of(np.flatnonzero(due.any(axis=1)))
        cell = group_table.get("replicate", groups) * crossing_arms.shape[1]
        cell += group_table["arm"].take(groups)
        groups = groups[crossing_arms.take(cell)]
        groups = groups[group_table["well"].take(groups) > 0]
        replicate, site, first_day = (
            group_table.get(name, groups) for name in ("replicate", "site", "first_day")
        )
        free = due[replicate, site] & (group_table["day"].take(groups) == first_day)
        free &= first_day + self._followed_for > day
        if self._design.blinded:
            free &= (group_table["offer"][groups] & self._acted_on[replicate, site]) == 0
        turn = (replicate * due.shape[1] + site)[free]
        chosen: Ints = groups[free][turn.argsort(kind="stable")]
        return chosen
