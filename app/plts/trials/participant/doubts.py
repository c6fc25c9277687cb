"""What a participant's record may hold, but that looks like a slip or departs from the protocol.

Each doubt follows from the record alone, so the order in which its facts arrived does not matter.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from plts.contract.values import OF_A_PRODUCT
from plts.design import Design
from plts.errors import Fault
from plts.records.participant import Dose, Participant
from plts.refusals.doses import DoseWarning
from plts.refusals.records import RecordWarning
from plts.refusals.safety import SafetyWarning
from plts.trials.calendar import Calendar, date_of
from plts.trials.participant import dosing
from plts.trials.participant.spells import entry_time

# A mistyped year is 365 days or more from the right date.
FAR_DAYS = 360
LONGEST_FOLLOW_UP_DAYS = 3 * 365


class Doubt(NamedTuple):
    warning: Fault
    dose: tuple[bool, int] | None = None  # the course and number of the dose that it is about
    shows_arm: bool = False


def doubts(record: Participant, design: Design, calendar: Calendar) -> Iterator[Doubt]:
    calendar = calendar.of(record)
    if record.consented_at or design.eligibility or record.ineligible:
        yield from map(Doubt, _of_consent(record, design, calendar))
    if record.withdrawn_at:
        yield from map(Doubt, _of_withdrawal(record, record.withdrawn_at, design, calendar))
    for name, at in _later_events(record):
        since = ("the enrolment", record.enrolled_at)
        yield from map(Doubt, far_off((name, at), since, LONGEST_FOLLOW_UP_DAYS, calendar))
    for event in record.adverse_events if record.allocations else ():
        if calendar.day(event.began_at) < calendar.day(allocated := entry_time(record, 0, design)):
            began, made = calendar.shown(event.began_at), calendar.shown(allocated)
            yield Doubt(SafetyWarning.event_before_allocation(at=began, allocated=made))
    for dose in record.doses:
        if len(record.allocations) > dose.crossover:
            which = (dose.crossover, dose.number)
            yield from (Doubt(one, which) for one in _of_dose(record, dose, design, calendar))
            yield from (Doubt(one, which, True) for one in _of_product(record, dose, design))


def far_off(
    event: tuple[str, datetime], other: tuple[str, datetime], most: int, calendar: Calendar
) -> Iterator[Fault]:
    """A warning if two named times are more than `most` days apart."""
    (name, at), (other_name, other_at) = event, other
    if (days := abs(at - other_at).days) > most:
        side = "after" if at > other_at else "before"
        yield RecordWarning.date_far_off(
            event=name, at=calendar.shown(at), days=days, side=side, other=other_name
        )


def _of_consent(record: Participant, design: Design, calendar: Calendar) -> Iterator[Fault]:
    consented = record.consented_at
    if consented:
        enrolment = ("the enrolment", record.enrolled_at)
        yield from far_off(("consent", consented), enrolment, FAR_DAYS, calendar)
    if record.allocations:
        allocated = entry_time(record, 0, design)
        if record.ineligible:
            yield RecordWarning.allocated_though_ineligible()
        elif design.eligibility and not (consented and record.eligibility_confirmed):
            yield RecordWarning.allocated_without_consent()
        if consented and calendar.day(consented) > calendar.day(allocated):
            yield RecordWarning.consented_late(allocated=calendar.shown(allocated))


def _of_withdrawal(
    record: Participant, withdrawn: datetime, design: Design, calendar: Calendar
) -> Iterator[Fault]:
    for index, event in enumerate(("allocation", "crossover")[: len(record.allocations)]):
        made = entry_time(record, index, design)
        if calendar.tick(withdrawn) < calendar.tick(made):
            yield RecordWarning.withdrawn_before_allocation(
                withdrawn=calendar.shown(withdrawn), event=event, allocated=calendar.shown(made)
            )
            return


def _later_events(record: Participant) -> Iterator[tuple[str, datetime]]:
    for found in record.infections:
        yield "infection", found.infected_at
    for index, made in enumerate(record.allocations):
        if index:
            yield "crossover", made.allocated_at
        elif made.dated_apart or record.redated_allocation:
            yield "allocation", record.redated_allocation or made.allocated_at
    if record.withdrawn_at:
        yield "withdrawal", record.withdrawn_at
    if record.later_death_at:
        yield "death", record.later_death_at
    for event in record.adverse_events:
        yield "adverse event", event.began_at


def _of_dose(
    record: Participant, dose: Dose, design: Design, calendar: Calendar
) -> Iterator[Fault]:
    index, number, day = int(dose.crossover), dose.number, calendar.day(dose.given_at)
    scheduled = dosing.scheduled(record, index, design)
    if number not in scheduled:
        yield DoseWarning.dose_beyond_schedule(number=number, doses=len(design.dose_days))
    elif dose != scheduled[number]:
        first = calendar.shown(scheduled[number].given_at)
        yield DoseWarning.dose_given_twice(
            number=number, first=first, at=calendar.shown(dose.given_at)
        )
    else:
        opens, _, closes = dosing.window(record, index, number, design, calendar)
        if not opens <= day <= closes:
            yield DoseWarning.dose_outside_window(
                number=number, opens=date_of(opens), closes=date_of(closes)
            )
        for missing in sorted({*range(1, number)} - scheduled.keys()):
            yield DoseWarning.earlier_dose_missing(number=missing)
        for earlier, later in pairwise(scheduled.values()):
            soonest = dosing.earliest_after(earlier, later.number, design, calendar)
            if dose in (earlier, later) and calendar.day(later.given_at) < soonest:
                yield DoseWarning.dose_too_soon(number=later.number, soonest=date_of(soonest))
    left = record.withdrawn_at and calendar.day(record.withdrawn_at) < day
    if left or record.excluded == "randomised_in_error":
        yield DoseWarning.dose_after_leaving(number=number, at=date_of(day))
    elif record.duplicate_of:
        yield DoseWarning.dose_on_duplicate(number=number)
    if dose.held_by and dose.held_by not in OF_A_PRODUCT:
        yield SafetyWarning.dose_despite_hold(number=number, scope=dose.held_by)
    if record.ineligible:
        yield DoseWarning.dosed_though_ineligible(number=number)
    for later_course in record.allocations[index + 1 :]:
        if (crossed := calendar.day(later_course.allocated_at)) < day:
            yield DoseWarning.dose_after_crossover(number=number, crossed=date_of(crossed))


def _of_product(record: Participant, dose: Dose, design: Design) -> Iterator[Fault]:
    index = int(dose.crossover)
    if dose.arm not in (None, dosing.product(record, index)):
        yield DoseWarning.wrong_product(number=dose.number)
    if dose.held_by in OF_A_PRODUCT:
        yield SafetyWarning.held_product_given(number=dose.number, scope=dose.held_by)
    if dosing.is_stopped(record, index, design):
        yield DoseWarning.dosing_stopped()
