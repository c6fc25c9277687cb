"""Draws who, of the people allocated today, will fall ill or withdraw, and when.

The hazard does not depend on the trial, so this can be done once, at the allocation. A crossover
throws away what was drawn and draws afresh, which is exact because only the past was ever used.
"""

from dataclasses import dataclass

import numpy as np

from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.rare_events import sample_events
from plts.stats.arrays import Floats, Ints


@dataclass(frozen=True)
class Groups:
    """N groups, each of people who are alike in all that the simulation knows."""

    site: Ints
    arm: Ints
    first_day: Ints  # of their first allocation
    people: Ints
    former_arm: Ints | None = None  # if they are crossing over


@dataclass(frozen=True)
class Infections:
    """One for each person who falls ill while followed."""

    group: Ints
    ill_on: Ints
    known_on: Ints


@dataclass(frozen=True)
class Withdrawals:
    """`people` of a group leave, still well, on a day."""

    group: Ints
    leave_on: Ints
    people: Ints


class OutcomeSampler:
    """Draws the infections and withdrawals of people who are followed for so many days."""

    def __init__(
        self, ground_truth: GroundTruth, followed_for: int, rng: np.random.Generator
    ) -> None:
        self._ground_truth, self._followed_for, self._rng = ground_truth, followed_for, rng

    def draw(self, day: int, groups: Groups) -> tuple[Infections, Withdrawals]:
        """Draw the outcomes of groups that are allocated on `day`."""
        ground_truth, rng = self._ground_truth, self._rng
        ahead = np.minimum(groups.first_day + self._followed_for, ground_truth.days) - day
        group, ill_after = self._infections(day, groups, ahead)
        leavers: Ints = np.zeros((3, 0), dtype=np.int64)
        if ground_truth.dropout:
            spared = groups.people - np.bincount(group, minlength=len(ahead))
            stay = rng.geometric(ground_truth.dropout, len(group))
            left = stay < ill_after
            early = (group[left], stay[left], np.ones(left.sum(), dtype=np.int64))
            leavers = np.concatenate([early, *self._withdrawals(spared, ahead)], axis=1)
            group, ill_after = group[~left], ill_after[~left]
        late = (
            rng.choice(len(ground_truth.delay), len(group), p=ground_truth.delay)
            if ground_truth.delay[0] < 1
            else 0
        )
        return (
            Infections(group, day + ill_after, day + ill_after + late),
            Withdrawals(leavers[0], day + leavers[1], leavers[2]),
        )

    def _infections(self, day: int, groups: Groups, ahead: Ints) -> tuple[Ints, Ints]:
        """The group of each who would fall ill if no one withdrew, and after how many days."""
        ground_truth, rng = self._ground_truth, self._rng
        curves = ground_truth.cumulative_hazard(day)
        _, arms, steps = curves.shape
        start = (ground_truth.hazard_of[groups.site] * arms + groups.arm) * steps
        risk = ground_truth.recruit_risk[groups.first_day]
        exposure = risk * curves.take(start + ahead)
        chance = low = -np.expm1(-ground_truth.low_risk * exposure)
        if ground_truth.high_share:
            share = self._high_share(day, groups)
            high = -np.expm1(-ground_truth.high_risk * exposure)
            chance = np.minimum(share * high + (1 - share) * low, 1)
        group = sample_events(groups.people, chance, rng)

        own_chance, own_risk = low[group], ground_truth.low_risk * risk[group]
        if ground_truth.high_share:
            is_high = rng.random(len(group)) * chance[group] < (share * high)[group]
            own_chance = np.where(is_high, high[group], own_chance)
            own_risk = np.where(is_high, ground_truth.high_risk * risk[group], own_risk)
        level = -np.log1p(-rng.random(len(group)) * own_chance) / own_risk
        return group, _first_above(curves.ravel(), start[group], ahead[group], level)

    def _high_share(self, day: int, groups: Groups) -> Floats:
        """[N]: the chance of being at high risk, which is lower for those who have stayed well."""
        ground_truth = self._ground_truth
        if groups.former_arm is None:
            return np.full(len(groups.arm), ground_truth.high_share)
        met = np.empty(len(groups.arm))
        curve = ground_truth.hazard_of[groups.site] * len(ground_truth.theta) + groups.former_arm
        for each in np.unique(curve).tolist():
            hazard, arm = divmod(each, len(ground_truth.theta))
            past, escaped = ground_truth.hazards[hazard, :day], ground_truth.escaped[arm, :day]
            since = np.correlate(past * (1 - escaped), ground_truth.ratio[arm, :day], "full")
            since += np.correlate(past * escaped, np.ones(day), "full")
            met[curve == each] = since[day - 1 + groups.first_day[curve == each]]
        met *= ground_truth.recruit_risk[groups.first_day]
        well: Floats = ground_truth.high_share * np.exp(
            (ground_truth.low_risk - ground_truth.high_risk) * met
        )
        return well / (well + 1 - ground_truth.high_share)

    def _withdrawals(self, people: Ints, ahead: Ints) -> list[tuple[Ints, Ints, Ints]]:
        """Groups, days until leaving and numbers, for people who would not fall ill."""
        rng, log_stay = self._rng, np.log1p(-self._ground_truth.dropout)
        chance = -np.expm1(log_stay * np.arange(self._ground_truth.days + 1))[ahead]
        # Where more leave than there are days, counting by day bounds the work in a huge trial.
        many = np.flatnonzero(people * chance > ahead)
        days = np.arange(ahead[many].max(initial=1))
        weights = np.exp(log_stay * days) * (days < ahead[many, None])
        # numpy gives the last day whatever rounding leaves, so that must be a possible one.
        weights = weights[:, ::-1] / weights.sum(axis=1, keepdims=True)
        daily = rng.multinomial(rng.binomial(people[many], chance[many]), weights)[:, ::-1]
        row, before = np.nonzero(daily)
        chance[many] = 0
        group = sample_events(people, chance, rng)
        stay = (np.log1p(-rng.random(len(group)) * chance[group]) / log_stay).astype(np.int64)
        return [
            (many[row], before + 1, daily[row, before]),
            (group, np.minimum(stay + 1, ahead[group]), np.ones_like(group)),
        ]


def _first_above(curves: Floats, start: Ints, most: Ints, level: Floats) -> Ints:
    """The least step from 1 to `most` at which `curves[start + step]` is above `level`."""
    low, high = np.zeros_like(most), most
    for _ in range(int(most.max(initial=0)).bit_length()):
        middle = (low + high + 1) >> 1
        above = (curves.take(start + middle) > level) | (middle == high)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
