"""Why the model leaves an infection out, in words for whoever reported it."""

from plts.design import Design
from plts.errors import Fault
from plts.records.participant import Infection, Participant, keeps_arm
from plts.refusals.records import NotCounted
from plts.trials.calendar import Calendar
from plts.trials.participant.spells import entry_time, first_target_infection, last_followed


def why_not_counted(
    participant: Participant,
    infection: Infection,
    design: Design,
    calendar: Calendar,
    *,
    blind: bool,
) -> Fault | None:
    """None if it counts. With `blind`, the answer is the same whatever the participant's arm."""
    calendar = calendar.of(participant)
    at, tick = calendar.shown(infection.infected_at), calendar.tick(infection.infected_at)
    if participant.excluded == "duplicate":
        return NotCounted.not_counted_duplicate(at=at)
    if participant.excluded:
        return NotCounted.not_counted_excluded(at=at)
    if not design.counts_variant(infection.variant):
        return NotCounted.not_counted_other_variant(at=at, variants=design.target_variants)
    if not participant.allocations:
        return NotCounted.not_counted_not_randomised(at=at)
    first, *second = (
        entry_time(participant, n, design) for n in range(len(participant.allocations))
    )
    if tick <= calendar.tick(first):
        return NotCounted.not_counted_before_allocation(at=at, allocated=calendar.shown(first))
    if (last := last_followed(participant, design, calendar)) is not None and tick > last:
        return NotCounted.not_counted_after_follow_up(at=at, days=design.follow_up_days)
    if infection != first_target_infection(participant, design):
        return NotCounted.not_counted_reinfection(at=at)
    if tick <= calendar.tick(first) + calendar.onset:
        return NotCounted.not_counted_onset_wait(at=at, days=design.onset_days)
    if second and 0 < tick - calendar.tick(second[0]) <= calendar.onset:
        if blind:
            return NotCounted.may_not_count_after_crossover(at=at, days=design.onset_days)
        if not keeps_arm(participant, 1):
            return NotCounted.not_counted_onset_wait(at=at, days=design.onset_days)
    return None
