"""A scenario's truth as arrays: who arrives when, and the hazard that they meet in each arm.

Day d's arrivals meet `hazard[d]` in the following 24 hours, and infections then are dated d + 1.
"""

from datetime import date

import numpy as np

from plts.design import Design
from plts.simulation.scenarios.scenario import RiskTrend, Scenario
from plts.stats.arrays import Floats, Ints


class GroundTruth:
    """A scenario's true arrivals and hazards, which the simulator knows and a trial does not."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.days = scenario.days
        self.epoch_day = (scenario.start_date - date(1970, 1, 1)).days  # of day 0
        self.sites = tuple(scenario.sites)
        self.theta = np.array(list(scenario.theta.values()))
        self.opens = np.array([scenario.opens.get(arm, 0) for arm in scenario.arms])
        self.dropout = scenario.dropout
        self.daily_arrivals, self._site_chances = _arrivals(scenario)  # [T] and [T, S]
        self.arrivals = self.daily_arrivals[:, None] * self._site_chances  # [T, S], the mean
        hazards = [site.hazard or scenario.hazard for site in scenario.sites.values()]
        distinct = list(dict.fromkeys(hazards))
        self.hazards = np.array(distinct)  # [H, T]
        self.hazard_of = np.array([distinct.index(hazard) for hazard in hazards])  # [S]
        self.ratio = _hazard_ratios(scenario, self.theta)  # [K, T], by days since allocation
        self.escaped = _escaped(scenario)  # [K, T], the part of the efficacy lost, by day
        self.recruit_risk = _recruit_risk(scenario, self.daily_arrivals)  # [T], by day recruited
        self.delay = np.array(scenario.reporting_delay) / sum(scenario.reporting_delay)
        # Those at high risk and the rest have these multiples of the hazard, whose mean is 1.
        high = scenario.high_risk
        self.high_share, ratio = (high.share, high.ratio) if high else (0.0, 1.0)
        self.low_risk = 1 / (1 + self.high_share * (ratio - 1))
        self.high_risk = ratio * self.low_risk

    def followed_for(self, design: Design) -> int:
        """The days after a first allocation in which the trial can hear of anything."""
        limits = (self.scenario.follow_up_days, design.follow_up_days, self.days)
        return min(limit for limit in limits if limit)

    def draw_arrivals(self, day: int, replicates: int, rng: np.random.Generator) -> Ints:
        """[R, S]: a day's arrivals. Their number is fixed, and each one's site falls by chance."""
        arrivals = np.zeros((replicates, len(self.sites)), dtype=np.int64)
        if len(sites := np.flatnonzero(self.arrivals[day])):
            chances = self._site_chances[day, sites]
            arrivals[:, sites] = rng.multinomial(self.daily_arrivals[day], chances, replicates)
        return arrivals

    def ratio_from(self, day: int) -> Floats:
        """[K, T - day]: the hazard ratios, from `day` on, of someone who is allocated on it."""
        ratio = self.ratio[:, : self.days - day]
        return ratio + (1 - ratio) * self.escaped[:, day:]

    def cumulative_hazard(self, day: int) -> Floats:
        """[H, K, 1 + T - day]: met in 0, 1, ... days by someone of risk 1 allocated on `day`."""
        left = self.days - day
        total = np.zeros((len(self.hazards), len(self.theta), 1 + left))
        np.cumsum(self.hazards[:, None, day:] * self.ratio_from(day), axis=2, out=total[:, :, 1:])
        return total

    def chance_of_infection(self, day: int, site: int, followed_for: int) -> Floats:
        """[K]: that someone recruited on `day` falls ill before withdrawing or follow-up ends."""
        ahead = min(followed_for, self.days - day)
        hazard = self.hazards[self.hazard_of[site], day : day + ahead] * self.recruit_risk[day]
        met = np.cumsum(hazard * self.ratio_from(day)[:, :ahead], axis=1)
        ill = -self.high_share * np.expm1(-self.high_risk * met)
        ill -= (1 - self.high_share) * np.expm1(-self.low_risk * met)
        return np.diff(ill, prepend=0) @ (1 - self.dropout) ** np.arange(ahead)

    def most_infections(self) -> float:
        """A bound on a trial's expected infections, for sizing memory."""
        ahead = self.hazards[:, ::-1].cumsum(axis=1)[:, ::-1][self.hazard_of].T
        worst = -np.expm1(-ahead * self.recruit_risk[:, None] * self.ratio.max())
        return float((self.arrivals * worst).sum())


def _recruit_risk(scenario: Scenario, daily_arrivals: Ints) -> Floats:
    """Each day's recruits' relative risk. A short list's last value holds to the end."""
    given, days = scenario.recruit_risk or (1.0,), np.arange(scenario.days)
    if not isinstance(given, RiskTrend):
        return np.array(given)[np.minimum(days, len(given) - 1)]
    first, last = np.flatnonzero(daily_arrivals)[[0, -1]]
    gone = np.clip((days - first) / max(last - first, 1), 0, 1)
    risk: Floats = given.first * (given.last / given.first) ** gone
    return risk


def _arrivals(scenario: Scenario) -> tuple[Ints, Floats]:
    """Each day's arrivals, and the chance that one of them comes to each site."""
    rates = np.zeros((scenario.days, len(scenario.sites)))
    largest = max(site.share for site in scenario.sites.values())
    for column, site in enumerate(scenario.sites.values()):
        weights = np.array(site.enrolment or scenario.enrolment or [1.0] * scenario.days)
        weights[: site.start_day] = 0
        rates[: len(weights), column] = site.share / largest * (weights / weights.sum())
    daily = rates.sum(axis=1, keepdims=True)
    return _apportion(scenario.participants, daily[:, 0]), rates / np.where(daily > 0, daily, 1)


def _apportion(total: int, weights: Floats) -> Ints:
    """Whole numbers in proportion to the weights, whose sum is exactly `total`."""
    running = np.cumsum(weights)
    parts: Ints = np.diff(np.rint(total * (running / running[-1])).astype(np.int64), prepend=0)
    return parts


def _escaped(scenario: Scenario) -> Floats:
    escaped = np.zeros((len(scenario.arms), scenario.days))
    if variant := scenario.variant:
        escaped[:, variant.day :] = [[variant.escape.get(arm, 0)] for arm in scenario.arms]
    return escaped


def _hazard_ratios(scenario: Scenario, theta: Floats) -> Floats:
    """Each arm's hazard ratio by days since allocation.

    Until onset, its `onset_risk` or 1; from then the efficacy, halving with each half-life.
    """
    protected_for = np.arange(scenario.days) - scenario.onset_days
    half_life = np.array([scenario.waning_half_life.get(arm, np.inf) for arm in scenario.arms])
    left = np.where(protected_for < 0, 0, 0.5 ** (np.abs(protected_for) / half_life[:, None]))
    ratios: Floats = 1 - left + left * np.exp(-theta)[:, None]
    ratios[:, : scenario.onset_days] = [[scenario.onset_risk.get(arm, 1)] for arm in scenario.arms]
    return ratios
