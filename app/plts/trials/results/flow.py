"""How each randomised person came to be analysed or left out, and how their follow-up stands."""

from datetime import datetime

from plts.records.participant import Participant
from plts.trials.participant import dosing
from plts.trials.participant.endpoints import Endpoint
from plts.trials.participant.spells import Spell
from plts.trials.results.populations import Scope


def deviation_by_now(scope: Scope, one: Participant, index: int = 0) -> str | None:
    """A dose is missing only once its window has closed, and the person was there to have it."""
    calendar = scope.calendar.of(one)
    given = tuple(dose for dose in one.doses if calendar.day(dose.given_at) <= scope.day)
    one = one if given == one.doses else one._replace(doses=given)
    found = dosing.deviation(one, index, scope.design, calendar)
    if found != "dose_missing":
        return found
    return found if overdue_doses(scope, one, index, one.withdrawn_at) else None


def overdue_doses(scope: Scope, one: Participant, index: int, *ends: datetime | None) -> list[int]:
    """The numbers of a course's doses whose windows closed, unused, before today and its `ends`."""
    calendar, given = scope.calendar.of(one), dosing.scheduled(one, index, scope.design)
    last_chance = min([scope.day, *(calendar.day(end) for end in ends if end)])
    return [
        number
        for number in range(1, len(scope.design.dose_days) + 1)
        if number not in given
        and dosing.window(one, index, number, scope.design, calendar).closes < last_chance
    ]


def why_left_out(scope: Scope, one: Participant, endpoint: Endpoint, deviation: str | None) -> str:
    """For someone with no time at risk in the population."""
    if one.excluded == "duplicate" or (one.excluded and endpoint.population != "itt"):
        return one.excluded
    if not endpoint.includes(one):
        return "unknown_level" if endpoint.lacks_level(one) else "other_subgroup"
    if endpoint.population == "per_protocol" and deviation:
        return deviation
    calendar, infection = scope.calendar.of(one), endpoint.first_infection(one, scope.design)
    left_first = infection and one.withdrawn_at and one.withdrawn_at < infection.infected_at
    if infection and not left_first and calendar.tick(infection.infected_at) <= scope.until:
        return "infected_before_risk"
    if one.withdrawn_at and calendar.tick(one.withdrawn_at) <= scope.until:
        return "left_before_risk"
    return "not_yet_at_risk"


def how_it_stands(scope: Scope, one: Participant, last: Spell) -> str:
    """By their last spell in the population."""
    if last.infected:
        return "infected"
    if last.completed:
        return "completed"
    if one.withdrawn_at and scope.calendar.of(one).tick(one.withdrawn_at) == last.stop:
        return one.withdrawal_kind
    return "still_followed" if last.stop == scope.until else "crossed_over"
