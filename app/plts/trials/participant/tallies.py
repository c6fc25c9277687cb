"""What a participant's record adds to the trial's counts of progress."""

from plts.design import Design
from plts.records.participant import Participant
from plts.trials.calendar import Calendar
from plts.trials.participant.spells import entry_time, first_target_infection

Tally = tuple[int, str, str, int]

NO_ARM = -1
_ENDINGS = {"withdrew": "withdrawn", "lost": "withdrawn"}  # any other has its own name


def tallies(participant: Participant | None, design: Design, calendar: Calendar) -> list[Tally]:
    """(day, site, measure, arm as first allocated) for each thing that befell a participant."""
    if participant is None:
        return []
    calendar = calendar.of(participant)
    site, allocations = participant.site or "", participant.allocations
    arm = allocations[0].arm if allocations else NO_ARM
    enrolled = calendar.day(participant.enrolled_at)
    found = [(enrolled, site, "enrolled", NO_ARM)]
    if allocations:
        found.append((calendar.day(entry_time(participant, 0, design)), site, "allocated", arm))
    for crossover in allocations[1:]:
        found.append((calendar.day(crossover.allocated_at), site, "crossed_over", arm))
    if participant.infections and (infection := first_target_infection(participant, design)):
        found.append((calendar.day(infection.infected_at), site, "infected", arm))
    for case in participant.infections:
        if case.status == "suspected" and not participant.duplicate_of:
            found.append((calendar.day(case.infected_at), site, "suspected", arm))
    unknown = design.primary and design.subgroup_levels.keys() - (participant.factors or {}).keys()
    if unknown and allocations and not participant.excluded:
        found.append((enrolled, site, "unknown_level", arm))
    if participant.withdrawn_at:
        ending = _ENDINGS.get(participant.withdrawal_kind, participant.withdrawal_kind)
        found.append((calendar.day(participant.withdrawn_at), site, ending, arm))
    if participant.later_death_at:
        found.append((calendar.day(participant.later_death_at), site, "died", arm))
    if participant.excluded:
        found.append((enrolled, site, "excluded", arm))
    return found


def allocated_arms(participant: Participant) -> set[int]:
    """The arms that a participant has taken a place in: a crossover that keeps one takes none."""
    return {made.arm for made in participant.allocations}
