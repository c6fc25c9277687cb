"""What the stopping rules find on a day. The service and its verifier both judge here."""

from collections.abc import Callable, Collection, Container, Iterable
from typing import NamedTuple, TypedDict

import numpy as np

from plts.design import Design
from plts.stats.arrays import Ints
from plts.stats.harm import log_harm_ratios, shows_harm
from plts.stats.risk_sets import RiskSets
from plts.stats.stopping import judge
from plts.trials.calendar import Calendar
from plts.trials.participant.endpoints import harm_endpoints

ArmsByRule = dict[str, list[str]]

LAPSED = "no_longer_"  # before a rule's name, among the stored recommendations
SEVERE_HARM = "severe_harm"  # stored beside "harm", so that either endpoint places its own hold

SetsOf = Callable[[int], RiskSets]  # an endpoint's risk sets, by its number


class Harm(NamedTuple):
    """`met` has the arms for "harm" and `SEVERE_HARM`; `hold`, those to put on hold now."""

    met: ArmsByRule
    hold: list[str]


class Findings(TypedDict):
    """The arms that meet each rule, and those to close, as the audit trail holds them."""

    met: ArmsByRule
    close: list[str]


def last_settled_day(design: Design, day: int) -> int:
    assert design.stopping
    return day - design.stopping.settling_days - 1


def at_the_lock(design: Design, day: int) -> tuple[int, bool]:
    """The day to judge by once time has stopped, and whether that look spends all its alpha."""
    assert design.stopping
    if design.clock == "live" or design.stopping.planned_cases:
        # No later day can come now, so the last ones have settled too.
        return day + design.stopping.settling_days + 1, True
    return day, False


def settled_sets(
    design: Design, calendar: Calendar, sets: RiskSets, day: int
) -> tuple[RiskSets, Ints]:
    """The risk sets that a look on this day judges, and the day of each."""
    settled = sets.until(calendar.last_tick(last_settled_day(design, day)))
    if calendar.daily:
        return settled, settled.time
    return settled, np.array([*map(calendar.day_of_tick, settled.time.tolist())], np.int64)


def harm_on(design: Design, sets_of: SetsOf, known: Container[tuple[str, int]]) -> Harm:
    """Of every case reported. A finding `known` before places no hold: it may have been lifted."""
    found, stopping = Harm({}, []), design.stopping
    if not (stopping and stopping.harm_alpha):
        return found
    for rule, endpoint in zip(("harm", SEVERE_HARM), harm_endpoints(design), strict=True):
        sets = sets_of(endpoint.number)
        shown = shows_harm(log_harm_ratios(sets.at_risk, sets.cases), stopping.harm_alpha)
        for arm in np.flatnonzero(shown).tolist():
            name = design.arms[arm]
            found.met.setdefault(rule, []).append(name)
            acts = "harm" in stopping.close and (rule, arm) not in known
            if acts and name not in found.hold:
                found.hold.append(name)
    return found


def findings_on(
    design: Design,
    calendar: Calendar,
    sets: RiskSets,
    day: int,
    held: Collection[str] = (),
    *,
    last: bool = False,
) -> Findings:
    """Of every rule but harm. No arm gives way to a vaccine that is on hold, or to be `held`."""
    settled, days = settled_sets(design, calendar, sets, day)
    shut = {*design.closed_arms, *{*design.held_arms, *held} - {design.arms[0]}}
    closed = np.array([arm in shut for arm in design.arms])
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


def with_harm(met: ArmsByRule, harm: Harm) -> ArmsByRule:
    """The rules met, as replies give them: harm is one rule, by either endpoint."""
    arms = [*dict.fromkeys(arm for arms in harm.met.values() for arm in arms)]
    return met | {"harm": arms} if arms else met
