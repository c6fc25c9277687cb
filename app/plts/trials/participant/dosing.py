"""When a participant's doses are due, and whether those given followed the protocol."""

from itertools import pairwise
from typing import Literal, NamedTuple

from plts.contract.values import OF_A_PRODUCT
from plts.design import Design
from plts.records.participant import Dose, Participant, keeps_arm
from plts.trials.calendar import Calendar
from plts.trials.participant.spells import entry_time

Deviation = Literal[
    "wrong_product",
    "dose_despite_hold",
    "extra_dose",
    "dose_outside_window",
    "doses_too_close",
    "dose_missing",
]


class Window(NamedTuple):
    """Days, of which the first and the last are inside."""

    opens: int
    due: int
    closes: int


def product(participant: Participant, index: int) -> int:
    """What an allocation's doses are of. Someone who keeps their arm is given the control."""
    return 0 if keeps_arm(participant, index) else participant.allocations[index].arm


def is_stopped(participant: Participant, index: int, design: Design) -> bool:
    return design.arms[product(participant, index)] in design.stopped_dosing


def is_withheld(participant: Participant, index: int, design: Design) -> bool:
    """Whether the product is stopped or on hold."""
    withheld = design.stopped_dosing + design.held_arms
    return bool(withheld) and design.arms[product(participant, index)] in withheld


def blinded(dose: Dose) -> Dose:
    """A dose without what could show its arm."""
    held_by = None if dose.held_by in OF_A_PRODUCT else dose.held_by
    return dose._replace(lot=None, arm=None, held_by=held_by, stand_in=False)


def course(participant: Participant, index: int) -> list[Dose]:
    """An allocation's doses, by their number and then their time."""
    return [dose for dose in participant.doses if dose.crossover == index]


def scheduled(participant: Participant, index: int, design: Design) -> dict[int, Dose]:
    """By number, an allocation's doses without those given a second time or beyond the schedule."""
    doses: dict[int, Dose] = {}
    for dose in course(participant, index):
        if dose.number <= len(design.dose_days):
            doses.setdefault(dose.number, dose)
    return doses


def window(
    participant: Participant, index: int, number: int, design: Design, calendar: Calendar
) -> Window:
    """When a dose of the schedule may be given."""
    calendar = calendar.of(participant)
    if design.dose_gaps and number > 1:
        if before := scheduled(participant, index, design).get(number - 1):
            since = calendar.day(before.given_at)
        else:
            since = window(participant, index, number - 1, design, calendar).due
        least, most = design.dose_gaps[number - 2]
        planned = design.dose_days[number - 1] - design.dose_days[number - 2]
        return Window(since + least, since + planned, since + most)
    allocated = calendar.day(entry_time(participant, index, design))
    due = allocated + design.dose_days[number - 1]
    return Window(max(allocated, due - design.dose_window_days), due, due + design.dose_window_days)


def next_dose(participant: Participant, index: int, design: Design) -> int | None:
    """The one after the last that was given, if the schedule has it."""
    number = max((dose.number for dose in course(participant, index)), default=0) + 1
    return number if number <= len(design.dose_days) else None


def skipped_dose(participant: Participant, index: int, design: Design) -> int | None:
    """The first of the schedule that is not recorded, though a later one is."""
    given = {dose.number for dose in course(participant, index)}
    earlier = range(1, min(max(given, default=0), len(design.dose_days) + 1))
    return next((number for number in earlier if number not in given), None)


def next_window(
    participant: Participant, index: int, number: int, design: Design, calendar: Calendar
) -> Window:
    """The window of a dose still to be given. A late dose before it puts off its opening."""
    found = window(participant, index, number, design, calendar)
    earlier = [dose for dose in course(participant, index) if dose.number < number]
    if not earlier:
        return found
    soonest = earliest_after(earlier[-1], number, design, calendar)
    return found._replace(opens=max(found.opens, soonest))


def deviation(
    participant: Participant, index: int, design: Design, calendar: Calendar
) -> Deviation | None:
    """The gravest in an allocation's course. A dose that names no product was of the right one."""
    doses, right, calendar = (
        course(participant, index),
        product(participant, index),
        calendar.of(participant),
    )
    if any(dose.arm not in (None, right) for dose in doses):
        return "wrong_product"
    if any(dose.held_by for dose in doses):
        return "dose_despite_hold"
    if len(doses) > len(scheduled(participant, index, design)):
        return "extra_dose"
    for dose in doses:
        opens, _, closes = window(participant, index, dose.number, design, calendar)
        if not opens <= calendar.day(dose.given_at) <= closes:
            return "dose_outside_window"
    for earlier, later in pairwise(doses):
        if calendar.day(later.given_at) < earliest_after(earlier, later.number, design, calendar):
            return "doses_too_close"
    return "dose_missing" if len(doses) < len(design.dose_days) else None


def earliest_after(last: Dose, number: int, design: Design, calendar: Calendar) -> int:
    """The first day for a later dose: after the least gap, or the interval less one window."""
    if design.dose_gaps:
        wait = sum(least for least, _ in design.dose_gaps[last.number - 1 : number - 1])
    else:
        interval = design.dose_days[number - 1] - design.dose_days[last.number - 1]
        wait = interval - design.dose_window_days
    return calendar.day(last.given_at) + max(1, wait)
