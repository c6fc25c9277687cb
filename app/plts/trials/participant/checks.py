"""What no participant's record may hold, by whichever way it came in."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from plts.design import Design
from plts.errors import Fault, PltsError
from plts.records.participant import Participant, keeps_arm
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseRefusal
from plts.refusals.records import RecordRefusal
from plts.trials.calendar import Calendar
from plts.trials.participant.spells import entry_time

# A site's clock may run a little ahead of the database's.
CLOCK_SKEW = timedelta(minutes=5)
# Each audit entry repeats the whole record, so without a limit one file could stall a trial.
_MOST_INFECTIONS = 100
_OFFERS = ("arms_on_offer", "crossover_arms_on_offer")


class BrokenRule(NamedTuple):
    key: tuple[object, ...]  # the same for as long as the same events break the same rule
    refusals: list[PltsError]  # one for each field that may be to blame, the likeliest first


def check_record(
    old: Participant | None, new: Participant, design: Design, calendar: Calendar
) -> list[Fault]:
    """Refuse a change that breaks a rule. Returns what the old record broke, and still does.

    An earlier release stored such records, and they must stay open to reports and corrections.
    """
    calendar = calendar.of(new)
    broken = list(broken_rules(new, design, calendar))
    if not broken:
        return []
    inherited = {one.key for one in broken_rules(old, design, calendar)} if old else ()
    for key, refusals in broken:
        if key not in inherited:
            changed = _changed_fields(old, new)
            raise next((one for one in refusals if one.field in changed), refusals[0])
    # No correction reaches an offer, and only the statistician is shown one.
    return [one.refusals[0].fault for one in broken if one.key[0] not in _OFFERS]


def broken_rules(record: Participant, design: Design, calendar: Calendar) -> Iterator[BrokenRule]:
    """Every rule that a record breaks. `calendar` is the participant's own."""
    if record.allocations:
        yield from _of_allocations(record, design, calendar)
    if record.ineligible and record.eligibility_confirmed:
        yield BrokenRule(
            ("eligibility",), [RecordRefusal.found_ineligible("eligibility_confirmed")]
        )
    if record.doses:
        yield from _of_doses(record, design, calendar)
    # Last, so that a refusal for any other reason is the same whether or not they were infected.
    if record.infections or record.withdrawn_at:
        yield from _of_follow_up(record, calendar)


def _of_allocations(
    record: Participant, design: Design, calendar: Calendar
) -> Iterator[BrokenRule]:
    enrolled, first, shown = record.enrolled_at, entry_time(record, 0, design), calendar.shown
    if first < enrolled and calendar.day(first + CLOCK_SKEW) < calendar.day(enrolled):
        refusals = [
            AllocationRefusal.allocation_before_enrolment(
                at=shown(first), enrolled=shown(enrolled)
            ),
            RecordRefusal.enrolment_after_allocation(allocated=shown(first)),
        ]
        yield BrokenRule(("enrolment", "allocation"), refusals)
    for index, made in enumerate(record.allocations):
        if index and calendar.tick(made.allocated_at) < calendar.tick(first):
            too_early = AllocationRefusal.crossover_before_allocation
            refusals = [
                *(too_early(one, allocated=shown(first)) for one in ("crossed_at", "allocated_at")),
                RecordRefusal.enrolment_after_allocation(allocated=shown(made.allocated_at)),
            ]
            yield BrokenRule(("allocation", "crossover"), refusals)
        kept = index and keeps_arm(record, index)
        if kept and not design.blinded:
            yield BrokenRule(("same arm",), [AllocationRefusal.crossover_to_same_arm()])
        if made.offer is not None:
            field, last = _OFFERS[index], len(design.arms) - 1
            if made.offer >> last > 1:
                yield BrokenRule(
                    (field, 1), [AllocationRefusal.no_such_arm_on_offer(field, last=last)]
                )
            elif not (made.offer >> made.arm & 1 or kept):
                yield BrokenRule((field, 2), [AllocationRefusal.own_arm_not_on_offer(field)])


class _Event(NamedTuple):
    name: str
    field: str
    at: datetime


def _of_follow_up(record: Participant, calendar: Calendar) -> Iterator[BrokenRule]:
    """Dates are compared at the trial's resolution."""
    enrolment = _Event("enrolment", "enrolled_at", record.enrolled_at)
    infections = [_Event("infection", "infected_at", one.infected_at) for one in record.infections]
    pairs = [(enrolment, infection) for infection in infections]
    if record.withdrawn_at:
        withdrawal = _Event("withdrawal", "withdrawn_at", record.withdrawn_at)
        pairs = [(enrolment, withdrawal), *pairs, *((one, withdrawal) for one in infections)]
    for first, second in pairs:
        if calendar.tick(second.at) < calendar.tick(first.at):
            one_day = calendar.day(first.at) == calendar.day(second.at)
            refusal = (
                RecordRefusal.times_out_of_order if one_day else RecordRefusal.dates_out_of_order
            )
            event, other = (second, first) if first is enrolment else (first, second)
            words = {
                "event": event.name,
                "at": calendar.shown(event.at),
                "side": "before" if first is enrolment else "after",
                "other": other.name,
                "other_at": calendar.shown(other.at),
            }
            refusals = [refusal(one.field, faults=(), **words) for one in (event, other)]
            yield BrokenRule((first.name, second.name), refusals)
    if len(record.infections) > _MOST_INFECTIONS:
        yield BrokenRule(
            ("infections",), [RecordRefusal.too_many_infections(most=_MOST_INFECTIONS)]
        )


def _of_doses(record: Participant, design: Design, calendar: Calendar) -> Iterator[BrokenRule]:
    shown = calendar.shown
    for dose in record.doses:
        which, index = (dose.crossover, dose.number), int(dose.crossover)
        if dose.number > (doses := len(design.dose_days)):
            refusal = DoseRefusal.dose_not_in_schedule(number=dose.number, doses=doses)
            yield BrokenRule(("schedule", which), [refusal])
        if len(record.allocations) <= index:
            refusal = DoseRefusal.dose_without_allocation(what=("allocation", "crossover")[index])
            yield BrokenRule(("no allocation", which), [refusal])
        elif calendar.day(dose.given_at) < calendar.day(made := entry_time(record, index, design)):
            refusals = [
                DoseRefusal.dose_before_allocation(
                    field, number=dose.number, at=shown(dose.given_at), allocated=shown(made)
                )
                for field in ("given_at", "allocated_at", "enrolled_at")
            ]
            yield BrokenRule(("allocation", which), refusals)
    for earlier, later in pairwise(record.doses):
        if earlier.crossover == later.crossover and later.given_at <= earlier.given_at:
            refusal = DoseRefusal.dose_dates_out_of_order(
                number=later.number,
                at=shown(later.given_at),
                earlier=earlier.number,
                earlier_at=shown(earlier.given_at),
            )
            yield BrokenRule(("doses", later.crossover, earlier.number, later.number), [refusal])


def _changed_fields(old: Participant | None, new: Participant) -> set[str]:
    """The dates that a change has moved or added, as requests name them."""
    if old is None:
        return set()
    before, after = _dates(old), _dates(new)
    return {field for field, dates in after.items() if not {*dates} <= {*before[field]}}


def _dates(record: Participant) -> dict[str, list[datetime | None]]:
    made = [one.allocated_at for one in record.allocations]
    return {
        "enrolled_at": [record.enrolled_at],
        "allocated_at": [record.redated_allocation, *made[:1]],
        "crossed_at": [*made[1:]],
        "given_at": [one.given_at for one in record.doses],
        "infected_at": [one.infected_at for one in record.infections],
        "withdrawn_at": [record.withdrawn_at],
    }
