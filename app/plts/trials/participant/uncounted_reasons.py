"""Why the analysis leaves an infection out, in words for whoever reported it."""

from plts.design import Design
from plts.errors import Fault
from plts.records.participant import Infection, Participant, keeps_arm
from plts.refusals.records import NotCounted
from plts.trials.calendar import Calendar
from plts.trials.participant import dosing
from plts.trials.participant.endpoints import Endpoint, primary_endpoint, spells_of
from plts.trials.participant.spells import entry_time, last_followed


def why_not_counted(
    participant: Participant,
    infection: Infection,
    design: Design,
    calendar: Calendar,
    *,
    blind: bool,
) -> Fault | None:
    """None if it counts. With `blind`, the answer is the same whatever the participant's arm."""
    calendar, endpoint = calendar.of(participant), primary_endpoint(design)
    at, tick = calendar.shown(infection.infected_at), calendar.tick(infection.infected_at)
    if infection.status == "suspected":
        return NotCounted.not_counted_suspected(at=at)
    if infection.status == "rejected":
        return NotCounted.not_counted_rejected(at=at)
    if participant.excluded == "duplicate":
        return NotCounted.not_counted_duplicate(at=at)
    if participant.excluded and endpoint.population != "itt":
        return NotCounted.not_counted_excluded(at=at)
    if not endpoint.takes_variant(infection.variant, design):
        return NotCounted.not_counted_other_variant(at=at, variants=design.target_variants)
    if not participant.allocations:
        return NotCounted.not_counted_not_randomised(at=at)
    first = entry_time(participant, 0, design)
    if tick <= calendar.tick(first):
        return NotCounted.not_counted_before_allocation(at=at, allocated=calendar.shown(first))
    if participant.withdrawn_at and tick > calendar.tick(participant.withdrawn_at):
        left = calendar.shown(participant.withdrawn_at)
        return NotCounted.not_counted_after_withdrawal(at=at, withdrawn=left)
    if (last := last_followed(participant, design, calendar)) is not None and tick > last:
        return NotCounted.not_counted_after_follow_up(at=at, days=design.follow_up_days)
    if infection != endpoint.first_infection(participant, design):
        return NotCounted.not_counted_reinfection(at=at)
    if not endpoint.includes(participant):
        [(factor, level)] = endpoint.levels
        return NotCounted.not_counted_other_subgroup(at=at, factor=factor, level=level)
    return _of_doses_and_onset(participant, infection, endpoint, design, calendar, blind=blind)


def _of_doses_and_onset(
    participant: Participant,
    infection: Infection,
    endpoint: Endpoint,
    design: Design,
    calendar: Calendar,
    *,
    blind: bool,
) -> Fault | None:
    at, tick = calendar.shown(infection.infected_at), calendar.tick(infection.infected_at)
    days, per_protocol = endpoint.onset_days, endpoint.population == "per_protocol"
    first, *second = (
        calendar.tick(entry_time(participant, index, design))
        for index in range(len(participant.allocations))
    )
    wait, crossed = days * calendar.ticks_per_day, bool(second) and tick > second[0]
    if not per_protocol and tick <= first + wait:
        return NotCounted.not_counted_onset_wait(at=at, days=days)
    if blind:
        if crossed and (per_protocol or tick <= second[0] + wait):
            return NotCounted.may_not_count_after_crossover(at=at)
        participant = participant._replace(doses=tuple(map(dosing.blinded, participant.doses)))
    if any(spell.infected for spell in spells_of(participant, endpoint, design, calendar)):
        return None
    if not per_protocol:
        return NotCounted.not_counted_onset_wait(at=at, days=days)
    index = int(crossed and not keeps_arm(participant, 1))
    if deviation := dosing.deviation(participant, index, design, calendar):
        return NotCounted.not_counted_not_per_protocol(at=at, deviation=_DEVIATIONS[deviation])
    return NotCounted.not_counted_before_full_course(at=at, days=days)


_DEVIATIONS: dict[dosing.Deviation, str] = {
    "wrong_product": "a dose was of the wrong product",
    "dose_despite_hold": "a dose was given despite a hold",
    "extra_dose": "a dose was given twice, or beyond the schedule",
    "dose_outside_window": "a dose was outside its window",
    "doses_too_close": "two doses were too close together",
    "dose_missing": "a dose is not recorded",
}
