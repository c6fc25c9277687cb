"""What the stopping rules find on a day. The service and its verifier both judge here."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from plts.design import Design
from plts.stats.arrays import Ints
from plts.stats.risk_sets import RiskSets
from plts.stats.stopping import judge
from plts.trials.calendar import Calendar

ArmsByRule = dict[str, list[str]]

LAPSED = "no_longer_"  # before a rule's name, among the stored recommendations


class Findings(TypedDict):
    """The arms that meet each rule, and those to close, as the audit trail holds them."""

    met: ArmsByRule
    close: list[str]


def last_settled_day(design: Design, day: int) -> int:
    assert design.stopping
    return day - design.stopping.settling_days - 1


def settled_sets(
    design: Design, calendar: Calendar, sets: RiskSets, day: int
) -> tuple[RiskSets, Ints]:
    """The risk sets that a look on this day judges, and the day of each."""
    settled = sets.until(calendar.last_tick(last_settled_day(design, day)))
    if calendar.daily:
        return settled, settled.time
    return settled, np.array([*map(calendar.day_of_tick, settled.time.tolist())], np.int64)


def findings_on(
    design: Design, calendar: Calendar, sets: RiskSets, day: int, *, last: bool = False
) -> Findings:
    settled, days = settled_sets(design, calendar, sets, day)
    closed = np.array([arm in design.closed_arms for arm in design.arms])
    found = judge(design, settled.at_risk, settled.cases, closed, days, last=last)
    arms = np.array(design.arms, object)
    met = {str(rule): list(arms[flags]) for rule, flags in found.met.items() if flags.any()}
    return Findings(met=met, close=list(arms[found.close]))


def no_longer_met(
    design: Design, once_met: Iterable[tuple[str, int]], met: ArmsByRule
) -> ArmsByRule:
    """Of the rules and arms `once_met`, those that led to a closing and are not `met` now.

    `inferiority` and `unlikely_best` are left out: a closing itself changes who can meet them.
    """
    closed, lapsed = set(design.closed_arms), ArmsByRule()
    for rule, position in sorted(once_met):
        arm = design.arms[position]
        acted = {
            "efficacy": design.arms[0] in closed,
            "control_certainty": design.arms[0] in closed,
            "futility": arm in closed,
            "best_arm": closed == set(design.arms) - {arm},
        }
        if acted.get(rule) and arm not in met.get(rule, ()):
            lapsed.setdefault(rule, []).append(arm)
    return lapsed
