"""When a participant's doses are due, and whether those given followed the protocol."""

from typing import Literal, NamedTuple

from plts.design import Design
from plts.records.participant import Dose, Participant, keeps_arm
from plts.trials.calendar import Calendar
from plts.trials.participant.spells import entry_time

Deviation = Literal["wrong_product", "dose_outside_window", "dose_missing"]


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


def course(participant: Participant, index: int) -> list[Dose]:
    return [dose for dose in participant.doses if dose.crossover == index]


def window(
    participant: Participant, index: int, number: int, design: Design, calendar: Calendar
) -> Window:
    allocated = calendar.of(participant).day(entry_time(participant, index, design))
    due = allocated + design.dose_days[number - 1]
    return Window(max(allocated, due - design.dose_window_days), due, due + design.dose_window_days)


def next_dose(participant: Participant, index: int, design: Design) -> int | None:
    """The one after the last that was given, if the schedule has it."""
    number = max((dose.number for dose in course(participant, index)), default=0) + 1
    return number if number <= len(design.dose_days) else None


def deviation(
    participant: Participant, index: int, design: Design, calendar: Calendar
) -> Deviation | None:
    """The gravest in an allocation's course. A dose that names no product was of the right one."""
    doses, right = course(participant, index), product(participant, index)
    if any(dose.arm not in (None, right) for dose in doses):
        return "wrong_product"
    for dose in doses:
        opens, _, closes = window(participant, index, dose.number, design, calendar)
        if not opens <= calendar.of(participant).day(dose.given_at) <= closes:
            return "dose_outside_window"
    return "dose_missing" if len(doses) < len(design.dose_days) else None


def earliest_after(last: Dose, number: int, design: Design, calendar: Calendar) -> int:
    """The first day on which a later dose keeps the schedule's interval, less one window."""
    interval = design.dose_days[number - 1] - design.dose_days[last.number - 1]
    return calendar.day(last.given_at) + max(1, interval - design.dose_window_days)
