"""How far a vaccine's planned test has got, in words for the results and the closed report."""

from plts.charts.boundary_path import first_crossing
from plts.charts.formats import count, probability, when
from plts.contract.results import PlannedTest
from plts.design import Stopping

_WHERE = "in this vaccine and the control, or their worth if the arms are unequal"
# A closed arm's participants stay at risk, so its test goes on.
_CLOSED = "The arm is closed: only cases among those already in it can bring it to a look."


def describe_test(test: PlannedTest, rules: Stopping, ended: bool, closed: bool) -> str:
    """The look that decides so far, and the next one, unless the trial has ended."""
    if not test.looks or test.p_value is None:
        if ended:
            return "The trial ended with no case to test."
        if closed:
            return f"No look yet. {_CLOSED}"
        if rules.looks is None:
            planned = count(test.planned_cases, "case")
            return f"No look yet. Each day with a case will be one, up to {planned} {_WHERE}."
        return f"No look yet. The first awaits {count(_next_look(test, rules), 'case')} {_WHERE}."
    look = first_crossing(test) or test.looks[-1]
    split = f"had {look.vaccine_cases:,} of {count(look.cases, 'case')}"
    boundary = f"the boundary was {look.boundary:,}"
    if look.boundary < 0:
        boundary = "it was too early for any number to cross"
    p_value = f"One-sided p = {probability(test.p_value)}."
    found = f"On {when(look.day)} it {split}, and {boundary}. {p_value}"
    if test.met:
        return found
    if ended or look.information >= test.planned_cases:
        return f"{found} That was its last look."
    if closed:
        return f"{found} {_CLOSED}"
    upcoming = "last" if rules.looks is None else "next"
    return (
        f"{found} Its information was {look.information:,}, and the {upcoming} look is at "
        f"{_next_look(test, rules):,}."
    )


def against_boundary(test: PlannedTest, rules: Stopping, ended: bool, closed: bool) -> str:
    """The look that decides so far, in a few words for the table of findings."""
    if not test.looks:
        if ended or closed:
            return "No look"
        if not rules.looks:
            return "No look yet"
        return f"First look at {count(_next_look(test, rules), 'case')}"
    look = first_crossing(test) or test.looks[-1]
    boundary = (
        f"boundary {look.boundary:,} or fewer" if look.boundary >= 0 else "too early to cross"
    )
    return f"{when(look.day)}: {look.vaccine_cases:,} of {count(look.cases, 'case')}, {boundary}"


def _next_look(test: PlannedTest, rules: Stopping) -> int:
    reached = test.looks[-1].information if test.looks else 0
    return next((one for one in rules.looks or () if one > reached), test.planned_cases)
