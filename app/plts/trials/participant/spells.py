"""What a participant's record adds to the model: their stretches of time at risk."""

from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from plts.design import Design
from plts.records.participant import Infection, Participant, keeps_arm
from plts.records.trial import RiskPlace, RiskSums
from plts.stats.cohorts import cohort_number
from plts.trials.calendar import Calendar

# DEW's losses are summed as integers, so that no order of reports and retractions leaves a residue.
LOSS_SCALE = 2**40
MODEL = 0  # the number of the endpoint that steers allocation

# For another endpoint: the tick at which an allocation's risk begins, from its index and tick, or
# None to leave its spell out; the infection that ends the risk; and the endpoint's number.
Counting = tuple[Callable[[int, int], int | None], Infection | None, int]


class Spell(NamedTuple):
    """Time at risk in one arm, in ticks: start < t <= stop. `stop` is None while it lasts."""

    stratum: str
    arm: int
    start: int
    stop: int | None
    infected: bool
    allocation_day: int
    loss: int
    cohort: int
    completed: bool  # it stops because follow_up_days have passed, or will have
    endpoint: int

    def still_lasting(self, at: int) -> "Spell":
        return self._replace(stop=at, infected=False, completed=False)


def first_target_infection(participant: Participant, design: Design) -> Infection | None:
    """The one that ends their time at risk in the model."""
    for found in participant.infections:
        if found.status == "confirmed" and design.counts_variant(found.variant):
            return found
    return None


def entry_time(participant: Participant, index: int, design: Design) -> datetime:
    """When an allocation took effect. If enrolment dated it, it follows that date's corrections."""
    allocation = participant.allocations[index]
    if index == 0 and participant.redated_allocation:
        return participant.redated_allocation
    from_enrolment = design.clock == "replay" or allocation.source == "external"
    if index == 0 and from_enrolment and not allocation.dated_apart:
        return participant.enrolled_at
    return allocation.allocated_at


def last_followed(participant: Participant, design: Design, calendar: Calendar) -> int | None:
    """The last tick of an allocated participant's follow-up, if the design sets one."""
    if design.follow_up_days is None:
        return None
    first = calendar.day(entry_time(participant, 0, design))
    return calendar.last_tick(first + design.follow_up_days)


def stratum_of(participant: Participant, design: Design) -> str:
    return (participant.site or "") if design.by_site else ""


def cohort_of(participant: Participant, index: int, day: int, design: Design) -> int:
    """`day` is that of the allocation's `entry_time`."""
    made = participant.allocations[index]
    part = made.cohort_part if design.update == "cohort" else 0
    return cohort_number(day, design.cohort_days, made.offer or 0, crossover=index > 0, part=part)


def spells(
    participant: Participant | None,
    design: Design,
    calendar: Calendar,
    counting: Counting | None = None,
) -> list[Spell]:
    """Latest first. In the model, each begins at its allocation plus the wait for onset."""
    if participant is None or participant.excluded or not participant.allocations:
        return []
    calendar = calendar.of(participant)
    at_risk_from, infection, endpoint = counting or (
        None,
        first_target_infection(participant, design),
        MODEL,
    )
    infected = calendar.tick(infection.infected_at) if infection else None
    withdrawn = calendar.tick(participant.withdrawn_at) if participant.withdrawn_at else None
    stop = (
        withdrawn
        if infected is None
        else min(infected, infected if withdrawn is None else withdrawn)
    )
    last = last_followed(participant, design, calendar)
    if completed := last is not None and (stop is None or last < stop):
        stop = last
    stratum, found = stratum_of(participant, design), []
    # Latest first, because a crossover ends the spell before it.
    for index in reversed(range(len(participant.allocations))):
        allocation = participant.allocations[index]
        if keeps_arm(participant, index):
            continue
        entered = entry_time(participant, index, design)
        tick = calendar.tick(entered)
        start = at_risk_from(index, tick) if at_risk_from else tick + calendar.onset
        if start is not None and (stop is None or stop > start):
            case = infected is not None and infected == stop
            loss = round(LOSS_SCALE / allocation.probabilities[allocation.arm]) if case else 0
            day = tick if calendar.daily else calendar.day(entered)
            cohort = cohort_of(participant, index, day, design)
            found.append(
                Spell(
                    stratum,
                    allocation.arm,
                    start,
                    stop,
                    case,
                    day,
                    loss,
                    cohort,
                    completed,
                    endpoint,
                )
            )
        if stop is None or tick < stop:
            stop, completed = tick, False
    return found


@lru_cache(maxsize=4096)
def risk_changes(spell: Spell) -> tuple[tuple[RiskPlace, RiskSums], ...]:
    """The spell's entry and, unless it still lasts, its exit."""
    stratum, arm, day = spell.stratum, spell.arm, spell.allocation_day
    entry = RiskPlace(stratum, spell.start, arm, spell.cohort, spell.endpoint), RiskSums(1, day)
    if spell.stop is None:
        return (entry,)
    case = int(spell.infected)
    exit_sums = RiskSums(-1, -day, case * day, case, int(spell.completed))
    return entry, (RiskPlace(stratum, spell.stop, arm, spell.cohort, spell.endpoint), exit_sums)
